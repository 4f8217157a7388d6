/** Tells what has happened to a row's source and target since `into` jobs filled that, by the jobs' fingerprints. */
import type { Layout } from '../../codec/layout.js';
import { type Row, lengthOf, sameCell } from '../../db/cells.js';
import type { Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Problem } from '../../events.js';
import { PageIndex } from '../../history/look-up/page-index.js';
import type { PageRecord } from '../../history/records/entries.js';
import { PageRecords } from '../../history/records/pages.js';
import { hasSameKey } from '../../history/rules/comparable.js';
import type { Context } from '../../jobs/context.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Plan } from '../../plan/conversion.js';
import { tooLarge } from '../../values/fit.js';
import { Pipeline } from '../../values/pipeline.js';
import { isProblem } from '../../values/steps.js';

export interface TargetJobs {
  context: Context;
  ledger: Ledger;
  /** Those that filled the target, newest first. None if the ledger has lost them. */
  jobs: JobOf<'convert'>[];
  /** How to write text back into the source. */
  layout?: Layout;
}

export type TargetVerdict =
  /** The target holds nothing that would be lost with it. */
  | { is: 'spare' }
  /** A job filled the target from this very source, and it is empty now. */
  | { is: 'emptied' }
  /** Only the target has the value: the application has `written` it, or the source was `cleared`. `value` is in the source's form. */
  | { is: 'written' | 'cleared'; value: Buffer }
  /** The target's value cannot go into the source. */
  | { is: 'stuck'; problem: Problem };

const SPARE = { is: 'spare' } as const;

export const stuck = (problem: Problem): TargetVerdict => ({ is: 'stuck', problem });

/** `wrote` says whether one of the jobs wrote a value to this row's target. */
function judgeOf(
  plan: Plan,
  layout?: Layout,
): (row: Row, wrote: (value: unknown) => boolean) => TargetVerdict {
  const [{ source, target, transform }] = plan.pairs;
  const { server } = plan.db.dialect;
  const isField = plan.spec.recipe.jsonPath !== undefined;
  const back = Pipeline.of(plan.pipeline.inverted(layout)).into(target, source, server).convert;
  const conflict = (why: string): TargetVerdict =>
    stuck({ code: 'CHANGED', message: `${target.name} was written since, ${why}` });
  return ({ cells: [stored, filled] }, wrote) => {
    const result = Buffer.isBuffer(stored) && transform(stored);
    if (lengthOf(filled) === 0 && Buffer.isBuffer(result) && result.length > 0 && wrote(result))
      return { is: 'emptied' };
    // In a column that is NOT NULL, an empty value stands for none.
    if (filled === null || (lengthOf(filled) === 0 && !target.nullable)) return SPARE;
    if (typeof stored === 'number' || !Buffer.isBuffer(filled))
      return stuck(tooLarge(Math.max(lengthOf(stored), lengthOf(filled))));
    if (Buffer.isBuffer(result) && result.equals(filled)) return SPARE;
    // The source has been written since. That makes the target out of date only if the source has another value to give.
    if (lengthOf(stored) > 0 && wrote(filled))
      return Buffer.isBuffer(result) && result.length > 0
        ? SPARE
        : stuck({
            code: 'CHANGED',
            message: `${source.name} has been changed, and only ${target.name} has a value now`,
          });
    if (isField) return conflict('and cannot go back into its document');
    const value = back(filled);
    if (!Buffer.isBuffer(value) || sameCell(stored, value)) return isProblem(value) ? stuck(value) : SPARE;
    if (lengthOf(stored) > 0 && !wrote(result)) return conflict(`and ${source.name} may have been too`);
    return { is: wrote(filled) ? 'cleared' : 'written', value };
  };
}

export async function openTargetVerdicts(
  { context, ledger, jobs, layout }: TargetJobs,
  plan: Plan,
  { lock }: { lock: boolean },
): Promise<(session: Session, rows: Row[]) => Promise<Map<Key, TargetVerdict>>> {
  const judge = judgeOf(plan, layout);
  const indexes: PageIndex[] = [];
  for (const job of jobs.filter((each) => hasSameKey(plan, each)))
    indexes.push(
      await context.control.read(plan.db, (session) =>
        PageIndex.open(session, new PageRecords(ledger, job), { ...plan.destination, lock }),
      ),
    );
  return async (session, rows) => {
    const records: Map<Row, PageRecord>[] = [];
    for (const index of indexes) records.push(await index.recordsByRow(session, rows));
    const wroteTo = (row: Row) => (value: unknown) =>
      Buffer.isBuffer(value) && records.some((byRow) => byRow.get(row)?.holds(row.key, 0, value));
    return new Map(rows.map((row) => [row.key, judge(row, wroteTo(row))]));
  };
}
