import { lengthOf, type Row } from '../../db/cells.js';
import type { Work } from '../../db/database.js';
import { Reader } from '../../db/reading/reader.js';
import { type Key, keyId } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { runsOf } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { allFindings, type Batch, type Findings } from '../../engine/step.js';
import { keepDigests, markResults, originalsOf } from '../../history/records/keep.js';
import type { CellCount } from '../../ledger/counts.js';
import { newRange } from '../../ledger/ranges.js';
import { cellId, type Reject } from '../../ledger/rejects.js';
import { NULLED } from '../../ledger/undo-store.js';
import { guardOf, type Plan } from '../../plan/conversion.js';
import { Conversion, type Decision } from '../../rows/conversion.js';
import type { Context } from '../context.js';
import type { RejectIds, RejectLog } from '../reject-log.js';
import type { RecordedWork } from './work.js';

const cellsOf = (plan: Plan, keys: Key[]): string[] =>
  keys.flatMap((key) => plan.spec.columns.map((column) => cellId(key, column)));

/** Gives cells that were set to NULL their kept originals to work from. */
async function withOriginals(
  session: Session,
  { plan, record }: RecordedWork,
  rows: Row[],
  only?: Set<string>,
): Promise<Row[]> {
  const nulled = rows.filter(({ cells }) => cells.includes(null)).map(({ key }) => key);
  const kept = await record.ledger.undo.get(
    session,
    record.id,
    cellsOf(plan, nulled).filter((cell) => !only || only.has(cell)),
  );
  return rows.map(({ key, cells }) => ({
    key,
    cells: cells.map((cell, i) => {
      const original = cell === null ? kept.get(cellId(key, plan.spec.columns[i])) : undefined;
      return original?.written === NULLED ? original.data : cell;
    }),
  }));
}

/** Converts given rows afresh, or just the cells in `only`, and brings their rejects up to date. */
export async function convertByKeys(
  batch: Batch,
  work: RecordedWork,
  keys: Key[],
  only?: Set<string>,
): Promise<Findings<CellCount> & { bytes: number }> {
  const { plan, record, fallback, keeping, history } = work;
  const { session } = batch;
  const { ledger, id, dryRun } = record;
  const distinct = [...new Map(keys.map((key) => [keyId(key), key])).values()];
  const reader = new Reader(plan.db.dialect, { ...plan.source, filter: undefined, lock: !dryRun });
  const [all, rejects]: [Findings<CellCount>[], Reject[]] = [[], []];
  const seen = [...distinct];
  let bytes = 0;

  for await (const rows of reader.byKeys(session, distinct, batch.budget.bytes)) {
    const sources = plan.spec.into ? rows : await withOriginals(session, work, rows, only);
    const repeats = await history?.repeatsAmong(session, sources);
    let skipped = 0;
    const decide = (row: Row, pair: number): Decision => {
      if (only && !only.has(cellId(row.key, plan.spec.columns[pair]))) return 'leave';
      if (!repeats?.has(row, pair)) return undefined;
      skipped++;
      return 'leave';
    };
    const conversion = new Conversion(plan, fallback, sources, session.allocate, {
      decide,
      keepsSources: work.examples !== undefined,
    });
    work.examples?.take(conversion, 0);
    if (keeping) conversion.spareTargets(keeping);
    if (!dryRun) await conversion.write(batch);
    if (!dryRun && !plan.spec.into) await ledger.undo.replace(session, id, originalsOf(conversion));

    if (!dryRun && plan.spec.into && !work.isUnderLock) {
      await markResults(session, record, conversion);
      if (!keeping) await keepDigests(session, record, conversion);
    }
    const tally = conversion.tally();
    all.push({ ...tally, counts: { ...tally.counts, rejected: tally.rejects.length, skipped } });
    rejects.push(...tally.rejects);
    for (const { key, cells } of conversion.rows) {
      // A case-insensitive key may come back in another spelling.
      seen.push(key);
      for (const cell of cells) bytes += lengthOf(cell);
    }
  }
  await record.rejects.replace(session, [...(only ?? new Set(cellsOf(plan, seen)))], rejects);
  return { ...allFindings(all), bytes };
}

/** As many as fit the batch, with the originals that the ledger keeps of them. */
async function nextRejects(
  { session, budget }: Batch,
  { plan, record }: RecordedWork,
  ids: RejectIds,
): ReturnType<RejectLog['page']> {
  const page = await record.rejects.page(session, ids, budget.rows);
  if (plan.spec.into) return page;
  const cells = page[0].map(({ cell }) => cell);
  const sizes = await record.ledger.undo.sizes(session, record.id, cells);
  const [fitting = []] = runsOf(cells, Infinity, budget.bytes, (cell) => sizes.get(cell) ?? 0);
  return fitting.length < cells.length ? record.rejects.page(session, ids, fitting.length) : page;
}

/** Takes a job's rejected cells again. Each leaves the ledger in the transaction that converts it. `guard` runs first in
 * each batch, and throws if the retry must not go on.
 */
export async function retryRejects(
  context: Context,
  work: RecordedWork,
  guard?: Work<void>,
): Promise<LoopResult<CellCount>> {
  const { plan, record } = work;
  const all = await context.read(async (session) =>
    newRange(0, await record.rejects.ids(session), await record.rejects.count(session)),
  );
  return runBatches(context.control, {
    checkpoints: memoryCheckpoints(plan.db, record.dryRun ? 'read' : 'write', [all]),
    table: plan.table.name,
    checkDefinition: guardOf(plan),
    async step(batch, range) {
      const { session } = batch;
      await guard?.(session);
      const held = record.dryRun ? undefined : await record.hold(session);
      const [rejects, advance] = await nextRejects(batch, work, range);
      const [keys, cells] = [rejects.map(({ key }) => key), new Set(rejects.map(({ cell }) => cell))];
      const found = await convertByKeys(batch, work, keys, cells);
      if (held) await record.addCounts(session, held, found.counts, { rejected: -rejects.length });
      return { ...advance, ...found };
    },
  });
}
