import { DatabaseError } from '../../db/failure.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { raw, sql, type Sql } from '../../db/sql.js';
import { usage } from '../../errors.js';

/** The user's condition, in a form that cannot reach outside its brackets. */
export async function checkFilter(
  session: Session,
  table: Pick<Table, 'name' | 'sql'>,
  where: string | undefined,
): Promise<Sql | undefined> {
  if (where === undefined) return undefined;
  // The line break ends a trailing comment.
  const text = raw(`${where}\n`);
  try {
    // Only a whole condition parses both with and without brackets: `1) OR (1` would widen every batch. The bound
    // value makes the server prepare the statement, which rules out a second one and any stray placeholder.
    await session.rows(sql`SELECT 1 FROM ${table.sql} WHERE CHAR_LENGTH(${'a'}) = 0 AND (${text}) LIMIT 0`);
    await session.rows(sql`SELECT 1 FROM ${table.sql} WHERE CHAR_LENGTH(${'a'}) = 0 AND ${text} LIMIT 0`);
  } catch (error) {
    if (!(error instanceof DatabaseError) || error.failure === 'busy' || error.failure === 'lost')
      throw error;
    throw usage(`The where condition is not valid for ${table.name}. ${error.message}`);
  }
  return sql`(${text})`;
}
