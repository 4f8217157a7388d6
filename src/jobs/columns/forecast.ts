/** What a dry run foresees, beyond its counts. */
import { usage } from '../../errors.js';
import { type Counts, type CellCount, figuresOf } from '../../ledger/counts.js';
import type { Plan } from '../../plan/conversion.js';
import type { Context } from '../context.js';
import { type Example, Examples } from './examples.js';

export interface Forecast {
  longestResult: number;
  /** The smallest type that holds every result. */
  fittingType: string;
  unforeseen: string;
  /** The former values that the ledger must keep for undo, and their size. */
  keptValues: number;
  keptBytes: number;
  /** About the most disk that the run takes beyond what is in use now. The server's logs come on top. */
  diskBytes: number;
  /** With `sql`: the DDL, in its order. */
  sql?: string[];
  /** With `show`. */
  examples?: Example[];
}

/** Those of a command's options that shape its dry run. */
export interface DryRunSettings {
  dryRun: boolean;
  sql: boolean;
  show?: number;
}

export function checkDryRunSettings({ dryRun, sql, show }: DryRunSettings): void {
  if (!dryRun && (sql || show !== undefined)) throw usage(`--${sql ? 'sql' : 'show'} needs --dry-run.`);
}

export const examplesFor = ({ show }: DryRunSettings): Examples | undefined =>
  show === undefined ? undefined : new Examples(show);

/** What the run does to the table besides writing the results. */
interface Restructuring {
  /** For a while there is a second copy of the table. */
  isRebuilt: boolean;
  /** New indexes on the results. */
  indexes?: number;
}

const INDEX_ENTRY_BYTES = 30;

async function diskBytesOf(
  context: Context,
  { db, table, spec, pairs }: Plan,
  { converted = 0, bytesBefore = 0, bytesAfter = 0, ledgerBytes = 0, ...counts }: Counts<CellCount>,
  { isRebuilt, indexes = 0 }: Restructuring,
): Promise<number> {
  const { space } = db.dialect;
  const size = await context.read((session) => space.sizeOf(session, table));
  const { rejected = 0, unchanged = 0, nulls = 0, skipped = 0 } = counts;
  const cells = Math.max(
    converted + rejected + unchanged + nulls + skipped,
    table.estimatedRows * pairs.length,
    1,
  );
  // The bytes include those of the cells that were right already.
  const own = converted / Math.max(converted + unchanged, 1);
  const growth = space.growthBy(size, {
    share: Math.min(1, (converted * pairs.length) / cells),
    written: own * bytesAfter,
    replaced: spec.into ? 0 : bytesBefore,
  });
  const forIndexes = indexes * (bytesAfter + converted * INDEX_ENTRY_BYTES);
  return Math.ceil(growth + forIndexes + ledgerBytes + (isRebuilt ? size.bytes + bytesAfter : 0));
}

export async function forecast(
  context: Context,
  plan: Plan,
  counts: Counts<CellCount>,
  { sql, examples, ...restructuring }: Restructuring & { sql?: string[]; examples?: Examples },
): Promise<Forecast> {
  const { db, pipeline, pairs } = plan;
  const { longest = 0, notText } = counts;
  const allText = !notText && pairs.every(({ target }) => target.family === 'text');
  return {
    longestResult: longest,
    fittingType:
      pairs[0].target.family === 'uuid'
        ? pairs[0].target.type
        : db.dialect.ddl.fittingType(allText ? 'text' : pipeline.resultFamily, longest),
    unforeseen: 'A dry run cannot test unique indexes, checks, foreign keys, triggers or the right to write.',
    ...figuresOf(counts, 'keptValues', 'keptBytes'),
    diskBytes: await diskBytesOf(context, plan, counts, restructuring),
    sql,
    examples: examples?.list,
  };
}
