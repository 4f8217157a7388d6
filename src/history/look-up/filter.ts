/** What a job's `where` says of rows that the job never saw. */
import type { Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Plan } from '../../plan/conversion.js';

const wordsOf = (where: string): string[] => where.toLowerCase().match(/[\p{L}\p{N}_$]+/gu) ?? [];

export const testsColumn = (where: string, column: string): boolean =>
  wordsOf(where).includes(column.toLowerCase());

/** As in `id BETWEEN 1 AND 9`. No row can come to meet such a filter later. */
export function testsOnlyKey(where: string, key: string[]): boolean {
  const allowed = [...key.map((name) => name.toLowerCase()), 'and', 'or', 'not', 'between', 'in'];
  return wordsOf(where).every((word) => allowed.includes(word) || /^\d+$/.test(word));
}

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
