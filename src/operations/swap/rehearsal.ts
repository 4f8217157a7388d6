/** The dry run of a new swap: converts every row, and lists the DDL. */
import { recordDdl } from '../../db/ddl-recorder.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import type { SwapParts } from '../../db/dialect/swapping.js';
import { Reader } from '../../db/reading/reader.js';
import { type Column, namesOf } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { convertStep } from '../../jobs/columns/convert-step.js';
import { type DryRunSettings, examplesFor, forecast } from '../../jobs/columns/forecast.js';
import type { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import type { Plan } from '../../plan/conversion.js';
import { type SwapResult, bareResult } from './result.js';

/** The swap's parts, once some of its table's columns have been added or replaced. */
function withColumns(parts: SwapParts, ...changed: Column[]): SwapParts {
  const { table } = parts.target;
  const columns = [...table.columns.filter(({ name }) => !namesOf(changed).includes(name)), ...changed];
  return { ...parts, target: { ...parts.target, table: { ...table, columns } } };
}

/** The steps of `swap start`, `swap complete` and `forget`, in their order. A comment heads those of each. */
async function listDdl(
  real: Session,
  { swapping, ddl }: Dialect,
  plan: Plan,
  parts: SwapParts,
): Promise<string[]> {
  const { alters, capture, twins } = swapping;
  const { target, column, names, indexes } = parts;
  const shadow = { ...parts.shadow, nullable: alters.needsNullable(parts) };
  const isLoosened = alters.needsLoosening(column);
  const ready = withColumns(parts, shadow, { ...column, nullable: column.nullable || isLoosened });
  const start = await recordDdl(real, async (session) => {
    if (plan.mediaTypes?.exists === false) await ddl.addColumn(session, target.table, plan.mediaTypes.column);
    await alters.addShadow(session, parts);
    await capture.start(session, ready);
    for (const index of indexes.toSorted((a, b) => Number(b.unique) - Number(a.unique)))
      await twins.build(session, ready, index);
  });
  const complete = await recordDdl(real, async (session) => {
    if (isLoosened) await alters.setNullable(session, target.table, column, true);
    await alters.rebuildForExchange?.(session, ready);
    await alters.exchange(session, [ready]);
    await capture.stop(session, target.table.schema, names);
    await twins.rename(session, ready, Object.fromEntries(indexes.map(({ twin, name }) => [twin, name])));
    await alters.tighten(session, withColumns(parts, { ...shadow, name: column.name, sql: column.sql }));
  });
  const old = { ...column, name: names.old, sql: plan.db.dialect.quote(names.old) };
  const forget = await recordDdl(real, (session) => ddl.dropColumn(session, target.table, old));
  return ['-- swap start', ...start, '-- swap complete', ...complete, '-- forget', ...forget];
}

/** `plan` converts into a column of the shadow's type. */
export async function rehearse(
  context: Context,
  plan: Plan,
  parts: SwapParts,
  settings: DryRunSettings,
): Promise<SwapResult> {
  const { db, table, source } = plan;
  const { dialect } = db;
  const examples = examplesFor(settings);
  const ranges = await splitKeys(db, new Reader(dialect, source), context.control);
  const { status, counts } = await runBatches(context.control, {
    checkpoints: memoryCheckpoints(db, 'read', ranges),
    step: convertStep({ plan, fallback: 'null', examples }),
    table: table.name,
  });
  const foreseen = await forecast(context, plan, counts, {
    isRebuilt: table.addColumnCost !== 'instant' || dialect.swapping.alters.rebuilds(parts),
    indexes: parts.indexes.length,
    sql: settings.sql ? await context.read((session) => listDdl(session, dialect, plan, parts)) : undefined,
    examples,
  });
  return {
    ...bareResult(status),
    dryRun: { ...figuresOf(counts, 'converted', 'rejected', 'bytesBefore', 'bytesAfter'), ...foreseen },
  };
}
