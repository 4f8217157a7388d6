/** Statements on a target's rows by key, and the conditions that say whether its foreign keys hold. */
import { keyRuns } from '../../db/reading/keys.js';
import { rowError } from '../../db/failure.js';
import { keyId, type Column, type ForeignKey, type Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, join, sql, type Sql } from '../../db/sql.js';
import { isolate } from '../../engine/isolate.js';
import type { Problem } from '../../events.js';
import { findColumn } from '../../plan/checks/columns.js';
import { canonical } from '../../values/canonical.js';
import { isSelfReference } from './plan/order.js';
import type { CopyPlan } from './plan/plan.js';

export interface TargetRow {
  key: Key;
  /** The same for a stored row as for the source row that it is a copy of. See `Upserter.exactKey`. */
  id: string;
}

/** `from` is the table, or a partition of it. */
export async function selectRows(
  session: Session,
  { target, to }: CopyPlan,
  from: Sql,
  condition: Sql,
): Promise<TargetRow[]> {
  const { values } = target.dialect;
  const list = join([...to.key.map(values.selectKey), ...to.key.map(values.select)]);
  return (await session.rows(sql`SELECT ${list} FROM ${from} WHERE ${condition}`)).map((fields) => {
    const cells = fields
      .slice(to.key.length)
      .map((field) => (Buffer.isBuffer(field) ? field : Buffer.from(String(field))));
    return {
      key: fields.slice(0, to.key.length).map(values.toKeyPart),
      id: keyId(to.key.map((column, i) => canonical(column, cells[i]))),
    };
  });
}

/** Conditions that together match these keys. `columns` may stand in for the key's. */
export function amongKeys({ target, to }: CopyPlan, keys: Key[], columns: Column[] = to.key): Sql[] {
  const { values } = target.dialect;
  return keyRuns(values, keys).map((run) => values.among(columns, run));
}

/** A condition on one end of a foreign key: the other end has a row that matches. */
function hasMatch({ target }: CopyPlan, key: ForeignKey, end: 'child' | 'parent', also?: Sql): Sql {
  const { quote, copying } = target.dialect;
  const [own, other] = end === 'child' ? [key.child, key.parent] : [key.parent, key.child];
  const pairs = own.columns.map(
    (name, i) => sql`colcodec_other.${quote(other.columns[i])} = ${own.sql}.${quote(name)}`,
  );
  return sql`EXISTS (SELECT 1 FROM ${other.sql} AS colcodec_other WHERE ${and(...pairs, also)} ${copying.shareLock})`;
}

/** A condition on the child's rows. */
export function lacksParent(plan: CopyPlan, key: ForeignKey): Sql {
  const filled = key.child.columns.map((name) => sql`${plan.target.dialect.quote(name)} IS NOT NULL`);
  return and(...filled, sql`NOT ${hasMatch(plan, key, 'child')}`);
}

/** The key's columns in its child, in the order of the table's own key. Undefined if it refers to other columns. */
export function childColumnsOf({ target, to }: CopyPlan, key: ForeignKey): Column[] | undefined {
  const referred = key.parent.columns.map((name) => findColumn(target.dialect, to.table, name));
  if (referred.length !== to.key.length || !to.key.every((column) => referred.includes(column)))
    return undefined;
  return to.key.map((column) => ({
    ...column,
    sql: target.dialect.quote(key.child.columns[referred.indexOf(column)]),
  }));
}

/** Deletes the rows, whatever refers to them, and returns those that the server refused. */
export function deleteRows(session: Session, plan: CopyPlan, keys: Key[]): Promise<Map<Key, Problem>> {
  const { table } = plan.to;
  return isolate({ session, careful: true }, table, keys, async (some) => {
    for (const among of amongKeys(plan, some))
      await plan.target.dialect.copying.deleteAlone(session, table, among);
    // A trigger or a rule can turn a delete into nothing.
    for (const among of plan.facts.triggers.length > 0 ? amongKeys(plan, some) : [])
      if ((await selectRows(session, plan, table.sql, among)).length > 0)
        throw rowError({ code: 'CONSTRAINT', message: 'a trigger or a rule keeps it' });
  });
}

/** Deletes those of the rows that no other refers to, so that nothing cascades. Returns the rest, each with the reason. */
export async function deleteUnreferenced(
  session: Session,
  plan: CopyPlan,
  keys: Key[],
): Promise<Map<Key, Problem>> {
  const { table, key: columns } = plan.to;
  const held = new Map<string, Problem>();
  for (const among of plan.referrers.length > 0 ? amongKeys(plan, keys) : []) {
    // Once they are locked, no row can come to refer to them.
    await session.rows(sql`SELECT 1 FROM ${table.sql} WHERE ${among} FOR UPDATE`);
    for (const key of plan.referrers) {
      const same = columns.map(
        (column) => sql`colcodec_other.${column.sql} = ${key.parent.sql}.${column.sql}`,
      );
      const hasChild = hasMatch(
        plan,
        key,
        'parent',
        isSelfReference(key) ? sql`NOT (${and(...same)})` : undefined,
      );
      const message = `rows of ${key.child.table.name} still refer to it, by the foreign key ${key.name}`;
      for (const row of await selectRows(session, plan, key.parent.sql, and(among, hasChild)))
        held.set(keyId(row.key), { code: 'CONSTRAINT', message });
    }
  }
  const left = await deleteRows(
    session,
    plan,
    keys.filter((key) => !held.has(keyId(key))),
  );
  for (const key of keys) if (held.has(keyId(key))) left.set(key, held.get(keyId(key)) as Problem);
  return left;
}
