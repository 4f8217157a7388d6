import { DatabaseError, isRetryable } from '../../../db/failure.js';
import { keysPresent } from '../../../db/reading/keys.js';
import { keyId, type ForeignKey, type Key } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { runsOf } from '../../../db/sql.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { warningAt } from '../../../rows/warnings.js';
import { isSelfReference } from '../plan/order.js';
import type { CopyPlan } from '../plan/plan.js';
import { accepted, type CopiedRow } from '../rows.js';

/** Types whose values have one spelling. */
const PLAIN = ['text', 'binary', 'uuid', 'integer'];

async function rejectFor(
  session: Session,
  plan: CopyPlan,
  key: ForeignKey,
  rows: CopiedRow[],
): Promise<void> {
  const { dialect } = plan.target;
  const { values } = dialect;
  const placesOf = (names: string[]): number[] =>
    names.map((name) => plan.mappings.findIndex(({ to }) => to === findColumn(dialect, plan.to.table, name)));
  const places = placesOf(key.child.columns);
  if (!places.every((i) => PLAIN.includes(plan.mappings[i]?.to.family))) return;
  const keyAt = (at: number[], row: CopiedRow): Key | undefined =>
    at.every((i) => row.values[i])
      ? at.map((i) => values.keyPartOf(plan.mappings[i].to, row.values[i] as Buffer))
      : undefined;

  // The parent's columns have the child's types, or ones that compare with those.
  const columns = places.map((i, at) => ({
    ...plan.mappings[i].to,
    sql: dialect.quote(key.parent.columns[at]),
  }));
  const find = async (keys: Key[]): Promise<string[]> =>
    (await keysPresent(session, values, key.parent.sql, columns, keys)).map(keyId);
  const missing = new Set<string>();
  const wanted = rows.map((row) => keyAt(places, row)).filter((parent) => parent !== undefined);
  for (const run of runsOf(wanted, values.maxKeys)) {
    const present = new Set(await find(run));
    const absent = run.filter((parent) => !present.has(keyId(parent)));
    // A key can match a parent in the collation without being spelt the same. If any does, all are left for the write to judge.
    if (absent.length > 0 && (await find(absent)).length === 0)
      for (const parent of absent) missing.add(keyId(parent));
  }
  const ownPlaces = isSelfReference(key) ? placesOf(key.parent.columns) : undefined;
  const message = `its foreign key ${key.name} finds no row in ${key.parent.table.name}`;
  for (const row of rows) {
    const parent = keyAt(places, row);
    if (parent && missing.has(keyId(parent)))
      row.problems = [warningAt(plan.from, row.key, undefined, { code: 'CONSTRAINT', message })];
    const own = ownPlaces && !row.problems ? keyAt(ownPlaces, row) : undefined;
    if (own) missing.delete(keyId(own));
  }
}

/** Rejects the rows whose parents the target lacks, with a few statements where isolating them would take several for each row. */
export async function rejectOrphans(
  session: Session,
  plan: CopyPlan,
  keys: ForeignKey[],
  rows: CopiedRow[],
): Promise<void> {
  // A key that refers to the table itself goes last, since a row that is rejected is no parent.
  for (const key of keys.toSorted((a, b) => Number(isSelfReference(a)) - Number(isSelfReference(b)))) {
    // The account may not read the parent, or a value is out of its type's range. The write then finds them out.
    await session
      .savepoint(() => rejectFor(session, plan, key, accepted(rows)))
      .catch((error: unknown) => {
        if (!(error instanceof DatabaseError) || isRetryable(error)) throw error;
      });
  }
}
