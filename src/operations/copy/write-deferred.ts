/**
 * Writes the rows that need each other: those that refer to one another, trade unique values, or take the place of a
 * deleted row. It is one transaction, in which foreign keys are suspended and then proved. An attempt in which any row
 * fails is taken back and made again without that row, so no other session ever sees a broken key or a placeholder.
 */
import type { ForeignKey, Suspension } from '../../db/copying.js';
import type { Session } from '../../db/session.js';
import { join, sql, type Sql } from '../../db/sql.js';
import { EndedEarly } from '../../engine/control.js';
import { Redo, type Batch } from '../../engine/loop.js';
import { pageWithin } from '../../engine/sizer.js';
import { ColcodecError } from '../../errors.js';
import { latestCopyJob } from '../../ledger/copy-jobs.js';
import { newRange, type Counts } from '../../ledger/ranges.js';
import { sameTable } from '../../plan/copy/order.js';
import { isDeferred, isExtra, rejectPages } from './deferred-rows.js';
import { DeferredTable, type Excluded } from './deferred-table.js';
import type { TableRun } from './table-run.js';
import { amongKeys, childColumnsOf, lacksParent, selectRows, type TargetRow } from './target-rows.js';

/** A table that has deferred rows. */
interface Waiting {
  run: TableRun;
  job: number;
  hasDeletes: boolean;
  excluded: Excluded;
}

const NOT_SUSPENDED: Suspension = { isInert: () => false, resume: async () => {} };
/** Attempts that fail and exclude nothing, because the source keeps changing. */
const MOST_FRUITLESS = 5;

async function findWaiting(session: Session, run: TableRun): Promise<Waiting[]> {
  const { plan, ledger, job } = run;
  // An overlapping run may have taken the rejects over.
  const latest = await latestCopyJob(session, ledger, plan.to.table, {
    name: plan.name,
    from: plan.from.table.name,
  });
  if (job === undefined || latest?.id !== job) return [];
  let [any, hasDeletes] = [false, false];
  for await (const rejects of rejectPages(session, run, job)) {
    any ||= rejects.some(({ warning }) => isDeferred(warning));
    hasDeletes ||= rejects.some(({ warning }) => isExtra(warning));
  }
  return any ? [{ run, job, hasDeletes, excluded: { writes: new Set(), deletes: new Set() } }] : [];
}

/** New rows that are excluded take with them the rows that refer to them. Finding those now saves an attempt for each generation. */
async function excludeDescendants(
  session: Session,
  tables: DeferredTable[],
  orphans: [DeferredTable, TargetRow[]][],
): Promise<void> {
  for (let next = orphans.pop(); next; next = orphans.pop()) {
    const [{ plan, existing }, rows] = next;
    const listOf = (names: string[]): Sql => join(names.map((name) => plan.target.dialect.quote(name)));
    const keys = rows.filter(({ id }) => !existing.has(id)).map(({ key }) => key);
    for (const { child, parent } of plan.referrers) {
      const table = tables.find((each) => sameTable(each.plan.to.table, child.table));
      if (!table) continue;
      for (const among of amongKeys(plan, keys)) {
        const refers = sql`(${listOf(child.columns)}) IN (SELECT ${listOf(parent.columns)} FROM ${parent.sql} WHERE ${among})`;
        const found = (await selectRows(session, table.plan, child.sql, refers)).filter(
          ({ id }) => !table.excluded.writes.has(id),
        );
        for (const { id } of found) table.excluded.writes.add(id);
        if (found.length > 0) orphans.push([table, found]);
      }
    }
  }
}

/** An update can break a key that refers to other columns than the table's key. Only counting its orphans shows that. */
async function countOtherOrphans(session: Session, { plan }: DeferredTable): Promise<number> {
  let count = 0;
  for (const key of plan.referrers.filter((each) => !childColumnsOf(plan, each)))
    count += await session.number(sql`SELECT COUNT(*) FROM ${key.child.sql} WHERE ${lacksParent(plan, key)}`);
  return count;
}

const countExcluded = (tables: { excluded: Excluded }[]): number =>
  tables.reduce((sum, { excluded }) => sum + excluded.writes.size + excluded.deletes.size, 0);

/** Throws `Redo` unless every row went through and every key holds. */
async function attempt(session: Session, tables: DeferredTable[]): Promise<void> {
  const excluded = countExcluded(tables);
  const check = (): void => {
    if (countExcluded(tables) > excluded) throw new Redo();
  };
  const orphansBefore = [];
  for (const table of tables) orphansBefore.push(await countOtherOrphans(session, table));
  for (const table of tables.toReversed()) await table.makeRoom();
  for (const table of tables) await table.write();

  // Each round of deletes may free rows for the next.
  for (let before = Infinity, last = false; before > 0;) {
    let left = 0;
    for (const table of tables.toReversed()) left += await table.deleteFreed(last);
    if (last) break;
    [last, before] = [left === before, left];
  }
  const orphans: [DeferredTable, TargetRow[]][] = [];
  for (const table of tables) {
    const found = await table.prove();
    if (!found) throw new Redo();
    orphans.push([table, found]);
  }
  await excludeDescendants(session, tables, orphans);
  check();
  for (const [i, table] of tables.entries()) {
    if ((await countOtherOrphans(session, table)) <= orphansBefore[i]) continue;
    for (const id of table.existing) table.excluded.writes.add(id);
    throw new Redo();
  }
}

async function attemptUntilSound(
  batch: Batch,
  waiting: Waiting[],
  { isInert }: Suspension,
): Promise<DeferredTable[]> {
  const { control } = waiting[0].run.context;
  for (let fruitless = 0; fruitless < MOST_FRUITLESS;) {
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    const before = countExcluded(waiting);
    const tables = waiting.map(
      ({ run, job, excluded }) => new DeferredTable(run, job, batch, excluded, isInert),
    );
    try {
      await batch.session.savepoint(() => attempt(batch.session, tables));
      return tables;
    } catch (error) {
      if (!(error instanceof Redo)) throw error;
    }
    if (countExcluded(waiting) === before) fruitless++;
  }
  throw new ColcodecError(
    'ROW_COUNT',
    'The rows that need each other keep changing in the source. The next run tries them again.',
  );
}

async function writeAll(session: Session, runs: TableRun[]): Promise<[TableRun, Counts][]> {
  const waiting: Waiting[] = [];
  for (const run of runs) waiting.push(...(await findWaiting(session, run)));
  if (waiting.length === 0) return [];
  const { context } = runs[0];
  const tables = waiting.map(({ run }) => run.plan.to.table);
  const isWaiting = ({ child }: ForeignKey): boolean => tables.some((table) => sameTable(table, child.table));
  const keys = waiting.flatMap(({ run, hasDeletes }) =>
    run.plan.referrers.filter((key) => hasDeletes || isWaiting(key)),
  );
  const { batchRows: rows, batchBytes: bytes } = context.control.settings;
  const batch = {
    session,
    careful: true,
    budget: pageWithin({ rows, bytes }),
    range: newRange(0, { after: null, upto: null }, 0),
  };

  const suspension =
    keys.length > 0 ? await context.db.dialect.copying.suspend(session, keys, tables) : NOT_SUSPENDED;
  const written = await attemptUntilSound(batch, waiting, suspension).catch(async (error: unknown) => {
    await suspension.resume().catch(() => {});
    throw error;
  });
  await suspension.resume();
  const outcomes: [TableRun, Counts][] = [];
  for (const [i, { run, job }] of waiting.entries()) {
    await written[i].record();
    outcomes.push([run, { ...written[i].counts, rejected: await run.ledger.rejects.count(session, job) }]);
  }
  return outcomes;
}

/** `runs` are in the order of their foreign keys. Like a batch, this is not cut short by the time limit once it has begun. */
export async function writeDeferredRows(runs: TableRun[]): Promise<void> {
  const { context, plan } = runs[0];
  if (context.control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
  const outcomes = await context.persist(() =>
    plan.target.exclusive(`deferred ${plan.name}`, (session) => writeAll(session, runs)),
  );
  for (const [{ result }, counts] of outcomes) {
    for (const field of ['copied', 'unchanged', 'deleted', 'converted', 'altered'] as const)
      result[field] += counts[field] ?? 0;
    result.rejected = counts.rejected ?? 0;
  }
}
