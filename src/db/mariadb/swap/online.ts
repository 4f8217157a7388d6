/** ALTERs that must get past what the application and others have done meanwhile. */
import { DatabaseError, hasServerCode } from '../../failure.js';
import type { Index, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, sql } from '../../sql.js';
import { quote } from '../core/server.js';

const ER_DUP_ENTRY = 1062;
const ER_DROP_INDEX_FK = 1553;

/** An ALTER that lets writes go on replays them, and can fail on a duplicate that the table itself had turned down. */
export async function retryingOnDuplicate(altering: Promise<unknown>): Promise<void> {
  await altering.catch((error: unknown) => {
    if (!hasServerCode(error, ER_DUP_ENTRY)) throw error;
    throw new DatabaseError(
      'busy',
      'An ALTER met a duplicate among the writes made while it ran.',
      ER_DUP_ENTRY,
    );
  });
}

/** Drops an index on the shadow. A foreign key that has come to rest on it gets an index on the columns before the shadow. */
export async function dropIndex(
  session: Session,
  table: Table,
  { name, columns }: Index,
  shadow: string,
): Promise<void> {
  const drop = sql`ALTER TABLE ${table.sql} DROP INDEX ${quote(name)}`;
  const leading = columns.slice(0, columns.indexOf(shadow)).map((column) => quote(column));
  await session.run(drop).catch((error: unknown) => {
    if (!hasServerCode(error, ER_DROP_INDEX_FK) || leading.length === 0) throw error;
    return session.run(sql`${drop}, ADD INDEX (${join(leading)})`);
  });
}
