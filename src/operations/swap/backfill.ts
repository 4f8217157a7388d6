/** Takes a swap from its job's first record to `ready`: the shadow, the triggers, the backfill and the indexes. */
import type { SwapParts } from '../../db/dialect/swapping.js';
import { Reader } from '../../db/reading/reader.js';
import { sameTable } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { unsupported } from '../../errors.js';
import { unfinishedConflict } from '../../history/commands.js';
import { openHistory, pastOf } from '../../history/look-up/earlier-jobs.js';
import { mayBeLoosened } from '../../history/older-formats/adapter.js';
import { storedTypesOf } from '../../history/rules/comparable.js';
import { chooseStep } from '../../jobs/columns/choose-step.js';
import { checkpointsOf } from '../../jobs/record.js';
import type { SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { keySpecOf } from '../../plan/checks/key.js';
import { guardOf } from '../../plan/conversion.js';
import { changeSinceStart, isExchanged, isNullable, shadowFlaw } from './checks.js';
import { catchUp, planShadowing } from './follow.js';
import { definitionOf } from './plan.js';
import { buildTwins, structuralStep, type Swap } from './steps.js';

async function dropShadow(
  session: Session,
  { context }: Swap,
  { target: { table }, shadow, names }: SwapParts,
): Promise<void> {
  const { dialect } = context.db;
  if (!findColumn(dialect, table, shadow.name)) return;
  const users = await dialect.swapping.alters.dropShadow(session, table, shadow);
  if (users.length > 0)
    throw unsupported(`${names.shadow} must be made anew, but ${users.join(', ')} uses it. Drop that first.`);
}

/** After a change to the table, sends the job back to its first phase with the definition as it is now. */
async function adoptChange(
  session: Session,
  swap: Swap,
  parts: SwapParts,
  job: SwapJob,
): Promise<SwapJob['state']> {
  const { context, ledger } = swap;
  const { dialect } = context.db;
  const { target, column, indexes } = parts;
  if (isExchanged(dialect, job, target.table)) throw unfinishedConflict(job);
  const change = await changeSinceStart(dialect, session, job, parts);
  if (!change) {
    if (job.state === 'preparing') return job.state;
    // A twin whose index is gone must not outlast the triggers that guard it.
    await dialect.swapping.twins.prune(session, target.table, parts.names, indexes);
    await dialect.swapping.capture.start(session, parts);
    return job.state;
  }
  const message = `${target.table.name} has changed: ${change}. The backfill begins again.`;
  context.control.inform('SWAP', message);
  // A unique twin is built on an empty shadow, so that each value that collides becomes a reject.
  if (indexes.some(({ unique, built }) => unique && !built)) await dropShadow(session, swap, parts);
  const spec = {
    ...job.spec,
    ...keySpecOf(target),
    nullable: isNullable(dialect, job, parts),
    loosened: mayBeLoosened(dialect, job),
    definition: definitionOf(column, target.key),
    exchanging: undefined,
    spelling: storedTypesOf({ source: target, destination: { columns: [parts.shadow] } }),
    marked: true,
  };
  await ledger.jobs.saveSpec(session, { ...job, spec });
  await swap.record.transition(session, 'prepareAgain');
  return 'preparing';
}

/** A copy may have taken the table's name, as in an online schema change, and the triggers have gone with the original. */
async function leaveOtherTables(
  session: Session,
  { context }: Swap,
  { target: { table }, names }: SwapParts,
): Promise<void> {
  const { catalog, swapping } = context.db.dialect;
  for (const { schema, name } of await swapping.capture.tables(session, table.schema, names)) {
    const other = sameTable(table, { schema, name })
      ? undefined
      : await catalog.describe(session, name, schema);
    if (!other) continue;
    await swapping.twins.prune(session, other, names, []);
    await swapping.capture.stop(session, table.schema, names);
  }
}

/** The shadow column, then the triggers, and only then the key ranges: any later row is in the log. */
async function prepare(swap: Swap): Promise<void> {
  const { context, ledger } = swap;
  const { dialect } = context.db;
  const { alters, capture, twins } = dialect.swapping;
  const step = (work: (session: Session, parts: SwapParts, job: SwapJob) => Promise<void>): Promise<void> =>
    structuralStep(swap, async (session, parts, job) =>
      job.state === 'preparing' ? work(session, parts, job) : undefined,
    );

  await step(async (session, parts) => {
    await leaveOtherTables(session, swap, parts);
    if (shadowFlaw(dialect, parts)) await dropShadow(session, swap, parts);
    else await twins.prune(session, parts.target.table, parts.names, parts.indexes);
  });
  await step(async (session, parts) => {
    if (!findColumn(dialect, parts.target.table, parts.shadow.name)) await alters.addShadow(session, parts);
    await capture.start(session, parts);
  });
  await buildTwins(swap, ({ unique }, _, { state }) => unique && state === 'preparing');
  const { plan } = await context.read((session) => planShadowing(session, swap));
  const ranges = await splitKeys(plan.db, new Reader(dialect, plan.source), context.control);
  await step(async (session, _, job) => {
    await ledger.ranges.add(session, job.id, ranges);
    await swap.record.transition(session, 'beginBackfill');
  });
}

export async function backfill(swap: Swap, { onServer = false } = {}): Promise<void> {
  const { context, record, job } = swap;
  const { mediaTypeInto } = job.spec;
  if (mediaTypeInto !== undefined) {
    const { dialect } = context.db;
    await structuralStep(swap, async (session, { target: { table } }) => {
      if (!findColumn(dialect, table, mediaTypeInto))
        await dialect.ddl.addColumn(session, table, dialect.ddl.roomyColumn(mediaTypeInto, 'text'));
    });
  }
  const state = await structuralStep(swap, (session, parts, now) => adoptChange(session, swap, parts, now));
  if (state === 'preparing') await prepare(swap);
  const shadowing = await context.read((session) => planShadowing(session, swap));
  const { plan, parts } = shadowing;
  const { capture } = plan.db.dialect.swapping;
  const table = { ledger: swap.ledger, plan };
  const history = await openHistory(context.control, table, await pastOf(context.control, table, job), true);
  const step = chooseStep(
    context.control,
    { ...shadowing, history },
    {
      onServer,
      writing: (session, write) => capture.unlogged(session, parts, write),
    },
  );
  const checkpoints = checkpointsOf(record, plan.db, await context.read((session) => record.ranges(session)));
  requireDone(
    await runBatches(context.control, {
      checkpoints,
      step,
      table: job.table.name,
      checkDefinition: guardOf(plan),
    }),
  );
  // The other indexes are built last, which is faster and packs them tighter.
  await buildTwins(swap, (_, __, now) => now.state === 'running');
  await context.write((session) => record.transition(session, 'finishBackfill'));
  await catchUp(swap, shadowing);
}
