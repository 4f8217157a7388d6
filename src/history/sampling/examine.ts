/** Samples the cells that a job's page records tell of. */
import { type Cell, lengthOf } from '../../db/cells.js';
import { KeyReader } from '../../db/reading/key-reader.js';
import { Reader } from '../../db/reading/reader.js';
import { type Column, type Key, keyId } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { cellId } from '../../ledger/rejects.js';
import { NULLED, writtenAs } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import type { CellHistory } from '../look-up/cell-history.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import type { Entry, PageRecord } from '../records/entries.js';
import { type ColumnMatch, namedColumns } from '../rules/comparable.js';
import { pipelineOf } from '../rules/relations.js';
import type { Evidence } from './evidence.js';

export const SAMPLE_ROWS = 32;

async function sampleOf(
  session: Session,
  reader: Reader,
  record: PageRecord,
  columns: number[],
): Promise<Key[]> {
  const single = reader.source.key.length === 1;
  // The more values a record matches by chance, the larger a sample it takes to find one that it does not match.
  const rows = Math.min(Math.ceil(SAMPLE_ROWS / (1 - record.falsePositives)), LARGEST_PAGE.rows);
  const keys =
    record.rows?.map((id) => (single ? [id] : (JSON.parse(id) as Key))) ??
    (await reader.page(session, record.span, { ...LARGEST_PAGE, rows })).rows.map(({ key }) => key);
  const having = (...entries: Entry[]): Key[] =>
    keys.filter((key) => columns.some((column) => entries.includes(record.entryOf(key, column))));
  const own = having('written', 'apart');
  const telling = own.length > 0 ? own : having('found', 'same');
  return telling.filter((_, i) => i % Math.ceil(telling.length / rows) === 0);
}

/** A job, and a plan whose sources may hold its results. */
export interface SampledJob extends PlannedTable {
  job: ColumnJob;
  /** The default is the columns that have the job's names. */
  columns?: ColumnMatch[];
  /** The plan is the job's own, so its results are in the plan's targets. */
  isOwnPlan?: boolean;
  /** Of later jobs whose results may be the same as this one's. Their cells show nothing. */
  later?: CellHistory;
}

/** Whether the page's span has neither a row for which the job left a result, nor a new one. */
async function wereDeleted(
  session: Session,
  plan: Plan,
  record: PageRecord,
  columns: number[],
): Promise<boolean> {
  const keys = await new KeyReader(plan.db.dialect, { ...plan.source, scope: plan.source.filter }).lastKeys(
    session,
    record.span,
    SAMPLE_ROWS,
  );
  return keys.every((key) =>
    columns.every((column) => ['null', 'passed'].includes(record.entryOf(key, column))),
  );
}

/** A row of the sample. */
interface Probe {
  key: Key;
  record: PageRecord;
  evidence: Evidence;
}

/** Reads a sample of all the pages at once, and gives the evidence of each. */
export async function examinePages(
  session: Session,
  sampled: SampledJob,
  records: PageRecord[],
): Promise<Evidence[]> {
  const { ledger, plan, job, later } = sampled;
  const isFilling = Boolean(sampled.isOwnPlan && plan.spec.into);
  const columns = isFilling
    ? plan.pairs.map((_, i): ColumnMatch => [i, i])
    : (sampled.columns ?? namedColumns(plan, job));
  const own = columns.map(([, column]) => column);
  const sources = columns.map(([pair]) => plan.pairs[pair].source);
  const results = isFilling ? plan.pairs.map(({ target }) => target) : sources;
  const transforms = sources.map((source, i) => pipelineOf(job).transform(source, results[i]));
  const readerOf = (some: Column[]): Reader =>
    new Reader(plan.db.dialect, { ...plan.source, columns: some, filter: undefined });
  const idOf = (key: Key, i: number): string => cellId(key, job.spec.columns[own[i]]);

  const all = records.map((): Evidence => ({ written: 0, reverted: 0, other: 0 }));
  const probes = new Map<string, Probe>();
  for (const [at, record] of records.entries())
    for (const key of await sampleOf(session, readerOf(results), record, own))
      probes.set(keyId(key), { key, record, evidence: all[at] });
  // A swap has digests too, of the rows that it converted again after its backfill.
  const apart = [...probes.values()].flatMap(({ key, record }) =>
    own.flatMap((column, i) =>
      job.kind === 'swap' || record.entryOf(key, column) === 'apart' ? idOf(key, i) : [],
    ),
  );
  const digests = await ledger.undo.digests(session, job.id, apart);

  /** Tells the job's result for a cell, if the job left one. */
  function testOf({ key, record }: Probe, i: number): ((value: unknown) => boolean) | undefined {
    const entry = record.entryOf(key, own[i]);
    const written = digests.size > 0 ? digests.get(idOf(key, i)) : undefined;
    if (entry === 'written' || entry === 'found' || (entry === 'same' && isFilling))
      return (value) =>
        Buffer.isBuffer(value) &&
        (record.holds(key, own[i], value) || (written !== undefined && writtenAs(value) === written));
    // A NULL shows nothing, since a column that was made again is full of them.
    if (written === undefined || written === NULLED) return undefined;
    return (value) => Buffer.isBuffer(value) && writtenAs(value) === written;
  }

  /** Shows `see` each cell of the rows for which the job left a result. */
  async function visit(
    some: Column[],
    keys: Key[],
    see: (probe: Probe, i: number, cell: Cell, isResult: (value: unknown) => boolean) => void,
  ): Promise<void> {
    for await (const rows of readerOf(some).byKeys(session, keys, LARGEST_PAGE.bytes)) {
      const theirs = await later?.repeatsAmong(session, rows);
      for (const row of rows) {
        const probe = probes.get(keyId(row.key));
        row.cells.forEach((cell, i) => {
          const test = probe && testOf(probe, i);
          if (test && !theirs?.has(row, i)) see(probe, i, cell, test);
        });
      }
    }
  }

  // Each cell counts as other until it is seen to be more, and so does one whose row is gone.
  for (const probe of probes.values()) probe.evidence.other += own.filter((_, i) => testOf(probe, i)).length;
  function count({ evidence }: Probe, kind: 'written' | 'reverted', cell: Cell): void {
    evidence.other--;
    // An empty value is its own result.
    if (lengthOf(cell) > 0) evidence[kind]++;
  }
  const isOriginal = (i: number, cell: Cell, isResult: (value: unknown) => boolean): boolean =>
    Buffer.isBuffer(cell) && isResult(transforms[i](cell));
  const emptied = new Map<Probe, number[]>();
  await visit(
    results,
    [...probes.values()].map(({ key }) => key),
    (probe, i, cell, isResult) => {
      if (isResult(cell)) count(probe, 'written', cell);
      else if (isFilling && lengthOf(cell) === 0) emptied.set(probe, [...(emptied.get(probe) ?? []), i]);
      else if (!isFilling && isOriginal(i, cell, isResult)) count(probe, 'reverted', cell);
      // A record that is not exact does not say which cells were NULL.
      else if (cell === null && !probe.record.exact) probe.evidence.other--;
    },
  );
  // A target that is empty though its source is unchanged is as it was before the job.
  await visit(
    sources,
    [...emptied.keys()].map(({ key }) => key),
    (probe, i, cell, isResult) => {
      if (emptied.get(probe)?.includes(i) && isOriginal(i, cell, isResult)) count(probe, 'reverted', cell);
    },
  );
  // Rows may be used up as soon as their targets are filled. A table that was loaded anew has others in their place.
  if (isFilling && all.every(({ written, reverted }) => written + reverted === 0))
    for (const [at, record] of records.entries())
      if (all[at].other > 0 && (await wereDeleted(session, plan, record, own))) all[at].other = 0;
  return all.map((evidence, at) => lessChanceMatches(evidence, records[at]));
}

/** Some originals match a record that is not exact. Those that do not match tell how many do. */
function lessChanceMatches({ written, reverted, other }: Evidence, { falsePositives }: PageRecord): Evidence {
  const hidden = reverted && Math.min(written, (reverted * falsePositives) / (1 - falsePositives));
  return { written: written - hidden, reverted: reverted + hidden, other };
}
