/**
 * Writes the rows that need each other: those that refer to one another, trade unique values, or take the place of a
 * deleted row. It is one transaction, in which foreign keys are suspended and then proved. An attempt in which any row
 * fails is taken back and made again without that row, so no other session ever sees a broken key or a placeholder.
 */
import type { Suspension } from '../../../db/dialect/copying.js';
import { sameTable, type ForeignKey } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { EndedEarly } from '../../../engine/control.js';
import { Pacer } from '../../../engine/pacer.js';
import { pageWithin } from '../../../engine/sizer.js';
import { Redo, type Batch } from '../../../engine/step.js';
import { ColcodecError } from '../../../errors.js';
import type { Counts, RowCount } from '../../../ledger/counts.js';
import type { CopyPlan } from '../plan/plan.js';
import { addToResult } from '../result.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { TableRun } from '../table-run.js';
import { childColumnsOf } from '../target-rows.js';
import { KeyProof } from './key-proof.js';
import { isDeferred, isExtra, visitRejects, type DeferredRejects, type Excluded } from './rows.js';
import { DeferredTable } from './table.js';

/** A table that has deferred rows. */
interface Waiting extends DeferredRejects {
  hasDeletes: boolean;
  excluded: Excluded;
}

interface Written {
  outcomes: [TableRun, Counts<RowCount>][];
  /** The keys between the tables that could not be suspended. */
  refused: ForeignKey[];
}

/**
 * Whether this run reads all rows of the key's child. Only then may a value that it refers to, other than the parent's
 * own key, pass to another row: otherwise its rows would change parents unseen.
 */
type IsRecopied = (key: ForeignKey) => boolean;

const NOT_SUSPENDED: Suspension = { isInert: () => false, refused: [], resume: async () => {} };
/** Attempts that fail and exclude nothing, because the source keeps changing. */
const MOST_FRUITLESS = 5;

async function findWaiting(batch: Batch, run: TableRun): Promise<Waiting[]> {
  const { plan, ledger, record } = run;
  // An overlapping run may have taken the rejects over.
  const latest = await latestCopyJob(batch.session, ledger, plan);
  if (!record || latest?.id !== record.id) return [];
  let [any, hasDeletes] = [false, false];
  await visitRejects({ run, record, batch }, async (rejects) => {
    any ||= rejects.some(({ warning }) => isDeferred(warning));
    hasDeletes ||= rejects.some(({ warning }) => isExtra(warning));
  });
  return any ? [{ run, record, batch, hasDeletes, excluded: { writes: new Set(), deletes: new Set() } }] : [];
}

const countExcluded = (tables: { excluded: Excluded }[]): number =>
  tables.reduce(
    (sum, { excluded }) =>
      sum + excluded.writes.size + excluded.deletes.size + Number(excluded.otherKeys ?? 0),
    0,
  );

/** Each round of deletes may free rows for the next. */
async function deleteInRounds(tables: DeferredTable[]): Promise<void> {
  const round = async (last: boolean): Promise<number> => {
    let left = 0;
    for (const table of tables.toReversed()) left += await table.deletes.deleteFreed(last);
    return left;
  };
  let [before, left] = [Infinity, await round(false)];
  while (left > 0 && left < before) [before, left] = [left, await round(false)];
  if (left > 0) await round(true);
}

/** Throws `Redo` unless every row went through and every key holds. */
async function attempt(session: Session, tables: DeferredTable[], suspended: boolean): Promise<void> {
  const excluded = countExcluded(tables);
  const isSettled = ({ parent }: ForeignKey): boolean =>
    !tables.some(({ plan }) => sameTable(plan.to.table, parent.table));
  const proof = suspended ? await KeyProof.begin(session, tables) : undefined;
  for (const table of tables.toReversed()) await table.makeRoom();
  for (const table of tables) await table.write(table.plan.references.filter(isSettled));
  await deleteInRounds(tables);
  const holds = (await proof?.checkRows()) ?? true;
  if (!holds || countExcluded(tables) > excluded || (proof && !(await proof.checkOtherKeys())))
    throw new Redo();
}

async function attemptUntilSound(
  batch: Batch,
  waiting: Waiting[],
  suspension: Suspension,
  isRecopied: IsRecopied,
): Promise<DeferredTable[]> {
  const { control } = waiting[0].run.context;
  for (let fruitless = 0; fruitless < MOST_FRUITLESS;) {
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    const before = countExcluded(waiting);
    const tables = waiting.map((table) => {
      const mayDeleteUnder = (key: ForeignKey): boolean =>
        suspension.isInert(key) && (childColumnsOf(table.run.plan, key) !== undefined || isRecopied(key));
      return new DeferredTable(table, table.excluded, mayDeleteUnder);
    });
    try {
      await batch.session.savepoint(() => attempt(batch.session, tables, suspension !== NOT_SUSPENDED));
      return tables;
    } catch (error) {
      if (!(error instanceof Redo)) throw error;
    }
    if (countExcluded(waiting) === before) fruitless++;
  }
  throw new ColcodecError(
    'ROW_COUNT',
    'Rows that refer to each other, or that trade unique values, keep changing in the source. The next run tries them again.',
  );
}

async function writeAll(session: Session, runs: TableRun[], isRecopied: IsRecopied): Promise<Written> {
  const { context } = runs[0];
  const { batchRows: rows, batchBytes: bytes } = context.control.settings;
  const batch = { session, careful: true, budget: pageWithin({ rows, bytes }) };
  const waiting: Waiting[] = [];
  for (const run of runs) waiting.push(...(await findWaiting(batch, run)));
  if (waiting.length === 0) return { outcomes: [], refused: [] };
  const tables = waiting.map(({ run }) => run.plan.to.table);
  const isWaiting = ({ child }: ForeignKey): boolean => tables.some((table) => sameTable(table, child.table));
  const keys = waiting.flatMap(({ run, hasDeletes }) =>
    run.plan.referrers.filter(
      (key) => hasDeletes || isWaiting(key) || (!childColumnsOf(run.plan, key) && isRecopied(key)),
    ),
  );

  const suspension =
    keys.length > 0 ? await context.db.dialect.copying.suspend(session, keys, tables) : NOT_SUSPENDED;
  const written = await attemptUntilSound(batch, waiting, suspension, isRecopied).catch(
    async (error: unknown) => {
      await suspension.resume().catch(() => {});
      throw error;
    },
  );
  await suspension.resume();
  const outcomes: Written['outcomes'] = [];
  for (const [i, { run }] of waiting.entries())
    outcomes.push([run, { ...written[i].counts, rejected: await written[i].record() }]);
  return { outcomes, refused: suspension.refused.filter(isWaiting) };
}

/** Whether each run compares these columns of the target in every row. See load/cascades.ts. */
const isComparedInFull = ({ mappings, cascaded }: CopyPlan, columns: string[]): boolean =>
  columns.every((name) => mappings.some(({ origin, to }) => to.name === name && cascaded.includes(origin)));

/** `runs`, among `all` of the job, are in the order of their foreign keys. Like a batch, a transaction is not cut short by the time limit. */
export async function writeDeferredRows(runs: TableRun[], all: TableRun[]): Promise<void> {
  const isRecopied: IsRecopied = ({ child }) =>
    all.some(
      ({ plan, full, result }) =>
        sameTable(plan.to.table, child.table) &&
        (!plan.cursor || full || isComparedInFull(plan, child.columns)) &&
        !result.error,
    );
  const { context, plan } = runs[0];
  const { control } = context;
  for (;;) {
    // At the time limit they are written all the same, or they would be reported as rejects.
    await new Pacer(plan.target, control).ready();
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    const { outcomes, refused } = await context.persist(() =>
      plan.target.exclusive(`rows ${plan.to.table.sql.parts[0]}`, (session) =>
        writeAll(session, runs, isRecopied),
      ),
    );
    for (const [{ result }, counts] of outcomes) {
      addToResult(result, counts);
      result.rejected = counts.rejected ?? 0;
    }
    if (refused.length === 0 || runs.every(({ result }) => result.rejected === 0)) return;
    // Under a key that is still checked, the rows that have arrived may be the parents of others.
    if (outcomes.some(([, { copied }]) => copied) && !control.earlyEnd) continue;
    const names = refused.map(({ name, child }) => `${name} of ${child.table.name}`).join(', ');
    const message = `This account may not suspend the foreign key ${names}, so rows that need each other stay out. Make it DEFERRABLE, or connect as its table's owner.`;
    return control.warn('NOT_CARRIED', message);
  }
}
