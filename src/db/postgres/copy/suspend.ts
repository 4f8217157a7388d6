/** Suspends foreign keys for one transaction, in whichever way the account may. */
import type { Suspension } from '../../dialect/copying.js';
import type { ForeignKey, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { withPartitions } from '../catalog/conditions.js';
import { oidsOf, readConstraints, type Constraint } from '../catalog/constraints.js';
import { holdOffMaintenance } from '../core/locks.js';
import { quote } from '../core/server.js';

/** As a replica, a session skips foreign keys. It also skips triggers, rules and deferrable unique checks. */
async function mayActAsReplica(session: Session, relations: Sql, keys: Constraint[]): Promise<boolean> {
  const [row] = await session.records(
    sql`SELECT current_setting('is_superuser') = 'on'
      AND NOT EXISTS (SELECT FROM pg_rewrite WHERE ev_class IN ${relations})
      AND NOT EXISTS (SELECT FROM pg_trigger
        WHERE tgrelid IN ${relations} AND tgenabled <> 'D' AND tgconstraint <> ALL (${oidsOf(keys)})) AS may`,
  );
  return row.may === 't';
}

async function actAsReplica(session: Session, keys: Constraint[]): Promise<Suspension> {
  const setRole = (role: string): Promise<number> =>
    session.run(sql`SELECT set_config('session_replication_role', ${role}, true)`);
  const [before] = await session.texts(raw('SHOW session_replication_role'));
  // Nothing else now keeps another session from deleting a row that a new one refers to.
  const ends = new Map(
    keys.flatMap(({ child, parent }) => [child, parent]).map((end) => [end.sql.parts[0], end]),
  );
  for (const end of ends.values()) await holdOffMaintenance(session, { name: end.table.name, sql: end.sql });
  await session.run(sql`LOCK TABLE ${raw([...ends.keys()].join(', '))} IN SHARE ROW EXCLUSIVE MODE`);
  await setRole('replica');
  return { isInert: () => true, refused: [], resume: async () => void (await setRole(before)) };
}

/** A key that is not deferrable is made so, if the account owns it, and is as before when the transaction commits. */
async function defer(session: Session, keys: ForeignKey[], present: Constraint[]): Promise<Suspension> {
  const altered: Sql[] = [];
  const refused: ForeignKey[] = [];
  const deferred = new Set<ForeignKey>();
  const names: Sql[] = [];
  for (const key of keys) {
    const now = present.find(
      ({ name, child }) => name === key.name && child.sql.parts[0] === key.child.sql.parts[0],
    );
    // It has been dropped since the run began.
    if (!now) continue;
    if (!now.isDeferrable && !now.isOwned) {
      refused.push(key);
      continue;
    }
    if (!now.isDeferrable) {
      await holdOffMaintenance(session, { name: key.child.table.name, sql: key.child.sql });
      altered.push(sql`ALTER TABLE ${key.child.sql} ALTER CONSTRAINT ${quote(key.name)}`);
    }
    names.push(quote(now.schema, now.name));
    if (now.mayDeferDeletes) deferred.add(key);
  }
  for (const alter of altered) await session.run(sql`${alter} DEFERRABLE`);
  if (names.length > 0) await session.run(sql`SET CONSTRAINTS ${join(names)} DEFERRED`);
  return {
    isInert: (key) => deferred.has(key),
    refused,
    async resume() {
      await session.run(raw('SET CONSTRAINTS ALL IMMEDIATE'));
      for (const alter of altered) await session.run(sql`${alter} NOT DEFERRABLE`);
    },
  };
}

export async function suspend(session: Session, keys: ForeignKey[], tables: Table[]): Promise<Suspension> {
  const relations = sql`(${join(tables.map(withPartitions), ' UNION ')})`;
  const near = (await readConstraints(session, { on: relations, referringTo: relations })).filter(
    ({ kind }) => kind === 'foreign key',
  );
  if (await mayActAsReplica(session, relations, near)) return actAsReplica(session, near);
  return defer(session, keys, near);
}
