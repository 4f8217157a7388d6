import type { Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Plan } from '../../plan/conversion.js';

/** Those of the rows that do not meet the plan's `where` now. It is asked of no other row, since it may fail on a converted value. */
export async function outsideFilter(session: Session, plan: Plan, rows: Row[]): Promise<Row[]> {
  if (plan.spec.where === undefined) return [];
  const inside = new Set<string>();
  await new Reader(plan.db.dialect, { ...plan.source, columns: [] }).visit(
    session,
    rows.map(({ key }) => key),
    Infinity,
    ({ key }) => inside.add(keyId(key)),
  );
  return rows.filter(({ key }) => !inside.has(keyId(key)));
}
