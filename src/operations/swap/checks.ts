/** Whether a table can be swapped, whether it is still as its swap knows it, and what the user should hear first. */
import type { Dialect } from '../../db/dialect/dialect.js';
import type { SwapParts } from '../../db/dialect/swapping.js';
import { namesOf, type Column, type Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { unsupported } from '../../errors.js';
import type { Notice } from '../../events.js';
import {
  hasChanged,
  mayBeLoosened,
  mayHaveExchanged,
  identicalKeyOrder,
} from '../../history/older-formats/adapter.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { keySpecOf } from '../../plan/checks/key.js';
import { publishedColumns } from '../../plan/checks/published.js';
import { checkCanAdd } from '../../plan/checks/table.js';
import { typeOf } from '../../plan/checks/type.js';
import { addColumnNotice } from '../../plan/conversion.js';
import { definitionOf } from './plan.js';

export async function checkSwappable(
  { swapping }: Dialect,
  session: Session,
  parts: SwapParts,
): Promise<void> {
  const { target, column, shadow, indexes } = parts;
  const dependents = [
    ...indexes.flatMap(({ name, refusal }) => {
      const reason = name.startsWith('colcodec_') ? 'another swap is building on it' : refusal;
      return reason ? `index ${name} (${reason})` : [];
    }),
    ...(await swapping.dependents(session, target, column)),
    ...(shadow.default === null ? ['its default'] : []),
  ];
  if (dependents.length > 0) {
    throw unsupported(
      `These depend on ${target.table.name}.${column.name} and cannot be carried over: ${dependents.join(', ')}. Drop them, swap, and make them again for the new type.`,
    );
  }
  if (!target.table.columns.some(({ name }) => name === shadow.name)) checkCanAdd(target.table, [shadow]);
  const obstacle = await swapping.obstacle(session, parts);
  if (obstacle) throw unsupported(`${target.table.name} cannot be swapped: ${obstacle}.`);
}

/** A killed process may have got further than the job's state says. A column of the old one's name is not proof enough. */
export function isExchanged(dialect: Dialect, job: SwapJob, table: Table): boolean {
  if (job.state !== 'ready') return job.state === 'exchanged' || job.state === 'done';
  const { old, shadow } = namesOfSwap(job);
  return (
    mayHaveExchanged(job) &&
    findColumn(dialect, table, old) !== undefined &&
    !findColumn(dialect, table, shadow)
  );
}

/** Whether the column is nullable, as its owner has it. */
export function isNullable(dialect: Dialect, job: SwapJob, { target, column }: SwapParts): boolean {
  return !mayBeLoosened(dialect, job) && (findColumn(dialect, target.table, column.name) as Column).nullable;
}

/** Why the shadow that is there cannot become the new column, if it cannot. */
export function shadowFlaw(dialect: Dialect, parts: SwapParts): string | undefined {
  const shadow = findColumn(dialect, parts.target.table, parts.shadow.name);
  if (!shadow) return undefined;
  if (typeOf(shadow) !== typeOf(parts.shadow)) return `the shadow column has become ${typeOf(shadow)}`;
  return !shadow.nullable && dialect.swapping.alters.needsNullable(parts)
    ? 'the shadow column is NOT NULL, and now needs to be nullable'
    : undefined;
}

/** What has happened to the table that `swap start` must take into account before the swap can go on. */
export async function changeSinceStart(
  dialect: Dialect,
  session: Session,
  job: SwapJob,
  parts: SwapParts,
): Promise<string | undefined> {
  const { target, column, shadow, indexes } = parts;
  const { nullable, definition, keyOrder } = job.spec;
  const now = definitionOf(column, target.key);
  if (hasChanged(definition, now)) return `(${definition}) has become (${now})`;
  if (!identicalKeyOrder(keyOrder, keySpecOf(target).keyOrder))
    return 'the type or collation of its key has changed';
  if (isNullable(dialect, job, parts) !== nullable)
    return `${column.name} has become ${nullable ? 'NOT NULL' : 'nullable'}`;
  if (job.state === 'preparing') return undefined;
  if (
    !findColumn(dialect, target.table, shadow.name) ||
    !(await dialect.swapping.capture.isRunning(session, parts))
  )
    return 'the shadow column, a trigger or the log is gone or disabled, so the swap may have missed writes';
  const added = indexes.find(({ unique, built }) => unique && !built);
  return added ? `unique index ${added.name} is new or changed` : shadowFlaw(dialect, parts);
}

export function alterNotices({ swapping }: Dialect, parts: SwapParts): Notice[] {
  const { target, indexes } = parts;
  const messages = [
    ...(indexes.length > 0
      ? [`A copy of each index on the column is built while writes go on: ${namesOf(indexes).join(', ')}.`]
      : []),
    ...swapping.alters.costs(parts),
  ];
  return [
    addColumnNotice(target.table, 'the shadow column'),
    ...messages.map((message): Notice => ({ code: 'ALTER', message })),
  ];
}

export async function triggerNotices(
  { swapping }: Dialect,
  session: Session,
  table: Table,
): Promise<Notice[]> {
  return (await swapping.capture.cautions(session, table)).map((message) => ({ code: 'SWAP', message }));
}

/** A subscriber stops at the first row after the exchange, which is just where it must exchange its own columns. */
export function publishedShadow(dialect: Dialect, session: Session, parts: SwapParts): Promise<Notice[]> {
  const { target, column, shadow, names } = parts;
  const [table, name, fresh, old] = [target.table.sql, column.sql, shadow.sql, dialect.quote(names.old)].map(
    ({ parts: [text] }) => text,
  );
  const exchange = [`RENAME ${name} TO ${old}`, `RENAME ${fresh} TO ${name}`, `ALTER ${old} DROP NOT NULL`];
  const then = ` After swap complete it stops again, for lack of ${names.old}. Then, and no sooner, run there: BEGIN; ${exchange.map((change) => `ALTER TABLE ${table} ${change};`).join(' ')} COMMIT;`;
  return publishedColumns(dialect, session, target.table, [shadow], then);
}
