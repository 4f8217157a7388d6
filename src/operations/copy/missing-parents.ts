import type { ForeignKey } from '../../db/copying.js';
import { isAboutRow } from '../../db/failure.js';
import { keyId, type Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { join, runsOf, sql } from '../../db/sql.js';
import { findColumn } from '../../plan/checks/columns.js';
import { isSelfReference } from '../../plan/copy/order.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { defersRejects } from './deferred-rows.js';
import { rowWarning, type Carried } from './rows.js';

/** Types whose values have one spelling. */
const PLAIN = ['text', 'binary', 'uuid', 'integer'];

async function rejectFor(session: Session, plan: CopyPlan, key: ForeignKey, rows: Carried[]): Promise<void> {
  const { dialect } = plan.target;
  const { values } = dialect;
  const placesOf = (names: string[]): number[] =>
    names.map((name) => plan.mappings.findIndex(({ to }) => to === findColumn(dialect, plan.to.table, name)));
  const places = placesOf(key.child.columns);
  if (!places.every((i) => PLAIN.includes(plan.mappings[i]?.to.family))) return;
  const keyAt = (at: number[], row: Carried): Key | undefined =>
    at.every((i) => row.values[i])
      ? at.map((i) => values.keyPartOf(plan.mappings[i].to, row.values[i] as Buffer))
      : undefined;

  // The parent's columns have the child's types, or ones that compare with those.
  const columns = places.map((i, at) => ({
    ...plan.mappings[i].to,
    sql: dialect.quote(key.parent.columns[at]),
  }));
  const present = new Set<string>();
  for (const run of runsOf(
    rows.flatMap((row) => (keyAt(places, row) ? [keyAt(places, row) as Key] : [])),
    values.maxKeys,
  )) {
    const found = await session.rows(
      sql`SELECT ${join(columns.map(values.selectKey))} FROM ${key.parent.sql} WHERE ${values.among(columns, run)}`,
    );
    for (const fields of found) present.add(keyId(fields.map(values.toKeyPart)));
  }
  const ownPlaces = isSelfReference(key) ? placesOf(key.parent.columns) : undefined;
  const message = `its foreign key ${key.name} finds no row in ${key.parent.table.name}`;
  for (const row of rows) {
    const parent = keyAt(places, row);
    if (parent && !present.has(keyId(parent)))
      row.problems = [rowWarning(plan, row.key, undefined, { code: 'CONSTRAINT', message })];
    const own = ownPlaces && !row.problems ? keyAt(ownPlaces, row) : undefined;
    if (own) present.add(keyId(own));
  }
}

/**
 * Rejects the rows whose parents the target lacks, with one statement where the server would take two for each row.
 * It may reject too many, as when a parent is equal only in the collation: all of them are tried again later in the run.
 */
export async function rejectOrphans(session: Session, plan: CopyPlan, rows: Carried[]): Promise<void> {
  if (!defersRejects(plan)) return;
  // A key that refers to the table itself goes last, since a row that is rejected is no parent.
  for (const key of plan.references.toSorted(
    (a, b) => Number(isSelfReference(a)) - Number(isSelfReference(b)),
  )) {
    const open = rows.filter(({ problems }) => !problems);
    // A value that is out of its type's range is for the write to report.
    await session
      .savepoint(() => rejectFor(session, plan, key, open))
      .catch((error: unknown) => {
        if (!isAboutRow(error)) throw error;
      });
  }
}
