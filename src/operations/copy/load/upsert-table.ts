/** Brings one target table up to date by key. It must exist, unless this is a dry run. */
import type { Work } from '../../../db/database.js';
import { countRows } from '../../../db/reading/keys.js';
import { allOf } from '../../../db/statement-queue.js';
import { inFormat } from '../../../engine/checkpoints.js';
import { type LoopResult, runBatches } from '../../../engine/loop.js';
import { checkpointsOf, type JobRecord } from '../../../jobs/record.js';
import { REJECT_IDS } from '../../../jobs/reject-log.js';
import { addCounts, type RowCount } from '../../../ledger/counts.js';
import type { Range } from '../../../ledger/ranges.js';
import { definitionGuard } from '../../../plan/checks/definition.js';
import { isSelfReference } from '../plan/order.js';
import type { CopyPlan } from '../plan/plan.js';
import { readAcross } from '../rows.js';
import type { TableRun } from '../table-run.js';
import { countUpToWatermark } from './cursor-ranges.js';
import type { Pass } from './next-pass.js';
import { runPass } from './run-pass.js';
import { upsertSteps } from './upsert-step.js';

function guardOfBoth(plan: CopyPlan): Work<void> {
  const { source, target, from, to, mappings } = plan;
  const [read, written] = [
    [...from.key, ...mappings.map((each) => each.from)],
    mappings.map((each) => each.to),
  ];
  const checkSource = definitionGuard(source.dialect, { table: from.table, columns: read, isWritten: false });
  const checkTarget = definitionGuard(target.dialect, { table: to.table, columns: written, isWritten: true });
  return async (session) =>
    void (await allOf([checkTarget(session), readAcross(plan, 'source', session, checkSource)]));
}

async function copyRanges(
  run: TableRun,
  { spec, ranges }: Pass,
  record: JobRecord | undefined,
): Promise<LoopResult<RowCount>> {
  const { context, plan } = run;
  const steps = upsertSteps(run, spec, record);
  const loop = {
    table: plan.from.table.name,
    severalPages: true,
    checkDefinition: run.dryRun ? undefined : guardOfBoth(plan),
    // Along the cursor, a row can be in more than one range. And a row mostly refers to an earlier one.
    workers: spec.byCursor || plan.references.some(isSelfReference) ? 1 : undefined,
  };
  const copy = (some: Range[]): Promise<LoopResult<RowCount>> =>
    runBatches(context.control, {
      ...loop,
      checkpoints: checkpointsOf(record, plan.target, some),
      step: steps.rows,
    });
  if (spec.since === undefined) return copy(ranges);

  const checkpoints = inFormat(checkpointsOf(record, plan.target, ranges.slice(0, 1)), REJECT_IDS);
  const retried = await runBatches(context.control, { ...loop, checkpoints, step: steps.rejects });
  if (retried.status !== 'done') return retried;
  const changed = await copy(ranges.slice(1));
  return { ...changed, counts: addCounts(retried.counts, changed.counts) };
}

const upsertPass = (run: TableRun, full: boolean): Promise<Pass> =>
  runPass(run, full, {
    describe: ({ spec }) =>
      `copying ${spec.since === undefined ? 'all' : 'changed'} rows of ${spec.from} to ${run.plan.to.table.name}`,
    load: (pass, record) => copyRanges(run, pass, record),
  });

/** A resumed job has rows, and a watermark, from an earlier run. This one is to bring what has changed since. */
async function catchUp(run: TableRun, { latest }: Pass): Promise<void> {
  const { context, plan, result } = run;
  const { name } = plan.to.table;
  const isLimited = context.control.settings.maxRuntimeMs !== undefined;
  if (!plan.cursor && isLimited && !plan.source.isSnapshot) {
    // A second full pass would never end for a table that takes more than one run.
    const message = `Some rows of ${name} are as an earlier run read them, at ${latest?.startedAt} or later. The next run reads them again.`;
    return context.control.warn('NOT_CARRIED', message);
  }
  await upsertPass(run, run.full && !isLimited);
  if (!plan.cursor && result.status === 'stopped')
    context.control.warn(
      'FULL_PASS',
      `${name} has had all rows of ${plan.from.table.name}, but not of one instant: with no cursor, one run must read them all. If that takes longer than --max-runtime, give the table a cursor, or set snapshot: false.`,
    );
}

/**
 * A row can appear with a cursor that is older than the watermark, as when a cascade changes its key. The row under its
 * old key has been deleted by now, so the target would lack it. If the counts show that, a full pass follows.
 */
async function bringMissingRows(run: TableRun): Promise<void> {
  const { context, plan, result } = run;
  const { from, to, source } = plan;
  const { watermark } = result;
  if (watermark === undefined) return;
  const due = await context.control.read(source, (session) => countUpToWatermark(session, plan, watermark));
  const present = await context.read((session) => countRows(session, to.table));
  const missing = due - present - result.rejected;
  if (missing <= 0) return;
  run.context.control.warn(
    'FULL_PASS',
    `Reading all rows of ${from.table.name} for ${to.table.name}, because the cursor has missed ${missing} of them.`,
  );
  // The full pass counts them again.
  result.unchanged = 0;
  await upsertPass(run, true);
}

export async function upsertTable(run: TableRun): Promise<void> {
  const { cursor, from } = run.plan;
  if (cursor && cursor.index === undefined) {
    const name = `${from.table.name}.${cursor.column.name}`;
    run.context.control.warn(
      'NO_CURSOR_INDEX',
      `The cursor ${name} has no index, so each run scans the whole table. Add one.`,
    );
  }
  const pass = await upsertPass(run, run.full);
  if (run.dryRun || run.result.status !== 'done') return;
  if (pass.resumes) await catchUp(run, pass);
  if (run.result.status === 'done' && !run.result.full && run.plan.followsDeletes)
    await bringMissingRows(run);
}
