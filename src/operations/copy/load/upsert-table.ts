/** Brings one target table up to date by key. It must exist, unless this is a dry run. */
import type { Work } from '../../../db/database.js';
import { allOf } from '../../../db/statement-queue.js';
import { inFormat } from '../../../engine/checkpoints.js';
import { type LoopResult, runBatches } from '../../../engine/loop.js';
import type { Step } from '../../../engine/step.js';
import { checkpointsOf, type JobRecord } from '../../../jobs/record.js';
import { REJECT_IDS } from '../../../jobs/reject-log.js';
import { addCounts, type RowCount } from '../../../ledger/counts.js';
import type { Range } from '../../../ledger/ranges.js';
import { definitionGuard } from '../../../plan/checks/definition.js';
import { isSelfReference } from '../plan/order.js';
import { readAcross } from '../rows.js';
import type { TableRun } from '../table-run.js';
import { FIRST_CASCADE_RANGE } from './cursor-ranges.js';
import { countMissedRows } from './missed-rows.js';
import type { Pass } from './next-pass.js';
import { runPass } from './run-pass.js';
import { upsertSteps } from './upsert-step.js';

function guardOfBoth({ plan, isHeldStill }: TableRun): Work<void> {
  const { source, target, from, to, mappings } = plan;
  const [read, written] = [
    [...from.key, ...mappings.map((each) => each.from)],
    mappings.map((each) => each.to),
  ];
  const checkSource = definitionGuard(source.dialect, { table: from.table, columns: read, isWritten: false });
  const checkTarget = definitionGuard(target.dialect, { table: to.table, columns: written, isWritten: true });
  // Such a snapshot shows the catalogue as it was, and looks for DDL itself after each read.
  if (isHeldStill && !source.dialect.snapshots.locksSources) return checkTarget;
  return async (session) =>
    void (await allOf([checkTarget(session), readAcross(plan, 'source', session, checkSource)]));
}

async function copyRanges(
  run: TableRun,
  pass: Pass,
  record: JobRecord | undefined,
): Promise<LoopResult<RowCount>> {
  const { context, plan } = run;
  const { spec, ranges } = pass;
  const steps = upsertSteps(run, pass, record);
  const loop = {
    table: plan.from.table.name,
    severalPages: true,
    checkDefinition: run.dryRun ? undefined : guardOfBoth(run),
    // Along the cursor, a row can be in more than one range. And a row mostly refers to an earlier one.
    workers: run.isSideBySide || spec.byCursor || plan.references.some(isSelfReference) ? 1 : undefined,
  };
  const copy = (some: Range[], step: Step<RowCount>): Promise<LoopResult<RowCount>> =>
    runBatches(context.control, { ...loop, checkpoints: checkpointsOf(record, plan.target, some), step });
  if (spec.since === undefined) return copy(ranges, steps.rows);

  const checkpoints = inFormat(checkpointsOf(record, plan.target, ranges.slice(0, 1)), REJECT_IDS);
  let result = await runBatches(context.control, { ...loop, checkpoints, step: steps.rejects });
  const stages: [Range[], Step<RowCount>][] = [
    [ranges.slice(1).filter(({ no }) => no < FIRST_CASCADE_RANGE), steps.rows],
    [ranges.filter(({ no }) => no >= FIRST_CASCADE_RANGE), steps.cascades],
  ];
  for (const [some, step] of stages) {
    if (result.status !== 'done') break;
    const next = await copy(some, step);
    result = { ...next, counts: addCounts(result.counts, next.counts) };
  }
  return result;
}

const upsertPass = (run: TableRun, full: boolean): Promise<Pass> =>
  runPass(run, full, {
    describe: ({ spec }) =>
      `copying ${spec.since === undefined ? 'all' : 'changed'} rows of ${spec.from} to ${run.plan.to.table.name}`,
    load: (pass, record) => copyRanges(run, pass, record),
  });

/** A resumed job has rows, and a watermark, from an earlier run. This one is to bring what has changed since. It returns the last pass. */
async function catchUp(run: TableRun, resumed: Pass): Promise<Pass> {
  const { context, plan, result } = run;
  const { name } = plan.to.table;
  const isLimited = context.control.settings.maxRuntimeMs !== undefined;
  // A second full pass would never end for a table that takes more than one run.
  const needsFullPass = run.full && !(isLimited && resumed.spec.requested);
  const began = resumed.latest?.startedAt;
  if (!plan.cursor && isLimited && !plan.source.isSnapshot && !run.lacksRows && !needsFullPass) {
    const message = `Some rows of ${name} are as an earlier run read them, at ${began} or later. The next run reads them again.`;
    context.control.warn('NOT_CARRIED', message);
    return resumed;
  }
  const pass = await upsertPass(run, needsFullPass);
  if (run.full && pass.spec.since !== undefined)
    context.control.warn(
      'NOT_CARRIED',
      `This run has finished the --full pass over ${name} that began at ${began}. For a later change that left the cursor as it was, run with --full again.`,
    );
  if (!plan.cursor && plan.source.isSnapshot && result.status === 'stopped')
    context.control.warn(
      'FULL_PASS',
      `${name} has had all rows of ${plan.from.table.name}, but not of one instant: with no cursor, one run must read them all. If that takes longer than --max-runtime, give the table a cursor, or set snapshot: false.`,
    );
  return pass;
}

/** A row whose key has changed has been deleted under its old key by now, so the target would lack it. */
async function bringMissedRows(run: TableRun): Promise<void> {
  const {
    plan: { from, to },
    result,
  } = run;
  const missing = await countMissedRows(run);
  if (missing === 0) return;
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
  if (cursor && cursor.index === undefined && !run.plan.origin.isView) {
    const name = `${from.table.name}.${cursor.column.name}`;
    run.context.control.warn(
      'NO_CURSOR_INDEX',
      `The cursor ${name} has no index, so each run scans the whole table. Add one.`,
    );
  }
  const pass = await upsertPass(run, run.full);
  if (run.dryRun || run.result.status !== 'done') return;
  const { spec } = pass.resumes ? await catchUp(run, pass) : pass;
  if (run.result.status === 'done' && spec.since !== undefined && run.plan.followsDeletes)
    await bringMissedRows(run);
}
