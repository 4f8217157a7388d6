/** A swap's changes to its two columns. None rewrites the table. */
import type { Alters, SwapParts } from '../../dialect/swapping.js';
import { namesOf, type Column, type Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { withPartitions } from '../catalog/conditions.js';
import { constraintsOf, type Constraint } from '../catalog/constraints.js';
import { ddl } from '../core/ddl.js';
import { holdOffMaintenance, lockTable } from '../core/locks.js';
import { literal, quote } from '../core/server.js';
import { blockers } from './dependents.js';
import { copySettings } from './settings.js';
import { logName } from './triggers.js';
import { exchangeIndexes } from './twins.js';

const alter = (session: Session, table: Table, change: Sql): Promise<number> =>
  session.run(sql`ALTER TABLE ${table.sql} ${change}`);

/** From PostgreSQL 18 on, NOT NULL is a constraint with a name. */
const notNullOf = (constraints: Constraint[], column: Column): Constraint | undefined =>
  constraints.find(({ kind, child }) => kind === 'not null' && child.columns[0] === column.name);

/** SET NOT NULL would scan the table under the lock. A constraint that is not yet valid holds new writes to it until `tighten`. */
async function moveNotNull(
  session: Session,
  { target: { table }, column, shadow, names }: SwapParts,
): Promise<void> {
  const named = notNullOf(await constraintsOf(session, table), column);
  // A partition that has a NOT NULL of its own keeps it when its parent's is dropped.
  const members = await session.texts(
    sql`SELECT m.oid::regclass::text FROM ${withPartitions(table)} m (oid) ORDER BY (SELECT count(*) FROM pg_partition_ancestors(m.oid))`,
  );
  for (const member of members)
    await session.run(sql`ALTER TABLE ${raw(member)} ALTER ${column.sql} DROP NOT NULL`);
  await alter(
    session,
    table,
    named
      ? sql`ADD CONSTRAINT ${quote(named.name)} NOT NULL ${shadow.sql} NOT VALID`
      : sql`ADD CONSTRAINT ${quote(names.log)} CHECK (${shadow.sql} IS NOT NULL) NOT VALID`,
  );
}

async function exchangeColumn(session: Session, parts: SwapParts): Promise<void> {
  const { target, column, shadow, names } = parts;
  const { table } = target;
  await copySettings(session, parts);
  await exchangeIndexes(session, parts);
  if (!column.nullable) await moveNotNull(session, parts);
  await alter(session, table, sql`ALTER ${column.sql} DROP DEFAULT`);
  await alter(session, table, sql`RENAME ${column.sql} TO ${quote(names.old)}`);
  await alter(session, table, sql`RENAME ${shadow.sql} TO ${column.sql}`);
  if (typeof shadow.default === 'string') {
    const text =
      shadow.family === 'binary' ? `\\x${Buffer.from(shadow.default).toString('hex')}` : shadow.default;
    await alter(session, table, sql`ALTER ${column.sql} SET DEFAULT ${literal(text)}`);
  }
  if (shadow.comment)
    await session.run(sql`COMMENT ON COLUMN ${table.sql}.${column.sql} IS ${literal(shadow.comment)}`);
}

export const alters: Alters = {
  costs: () => [],
  rebuilds: () => false,
  needsNullable: () => true,
  needsLoosening: () => false,
  setNullable: async () => {},

  async addShadow(session, parts) {
    await lockTable(session, parts.target.table);
    await ddl.addColumn(session, parts.target.table, { ...parts.shadow, nullable: true });
    await copySettings(session, parts);
  },

  async dropShadow(session, table, shadow) {
    const users = await blockers(session, table, shadow);
    if (users.length > 0) return users;
    await lockTable(session, table);
    await ddl.dropColumn(session, table, shadow);
    return [];
  },

  async lock(session, swaps) {
    // The log is dropped under the table's lock, and an autovacuum may be on it too.
    for (const parts of swaps)
      await holdOffMaintenance(session, { name: parts.names.log, sql: logName(parts) });
    await lockTable(session, swaps[0].target.table);
  },

  async exchange(session, swaps) {
    for (const parts of swaps) await exchangeColumn(session, parts);
  },

  async tighten(session, { target: { table }, column, names }) {
    if (column.nullable) return;
    const constraints = await constraintsOf(session, table);
    const named = notNullOf(
      constraints.filter(({ isValid }) => !isValid || session.onlyRecordsDdl),
      column,
    );
    if (!named && !namesOf(constraints).includes(names.log) && !session.onlyRecordsDdl) return;
    // The scan runs under a weak lock. With the check valid, SET NOT NULL needs no scan of its own.
    await holdOffMaintenance(session, table);
    await alter(session, table, sql`VALIDATE CONSTRAINT ${quote(named?.name ?? names.log)}`);
    if (named) return;
    await lockTable(session, table);
    await alter(session, table, sql`ALTER ${column.sql} SET NOT NULL`);
    await alter(session, table, sql`DROP CONSTRAINT ${quote(names.log)}`);
  },
};
