/** Says, before any DDL, that a subscriber of logical replication will stop at it, and how to keep it going. */
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Notice } from '../../events.js';
import type { Ledger } from '../../ledger/ledger.js';

const named = (publications: string[]): string =>
  `publication${publications.length > 1 ? 's' : ''} ${publications.join(', ')}`;

/** For columns that are about to be added. `then` is what more the subscriber will need. */
export async function publishedColumns(
  dialect: Dialect,
  session: Session,
  table: Table,
  columns: Column[],
  then = '',
): Promise<Notice[]> {
  const publications = columns.length > 0 ? await dialect.ddl.publications(session, table) : [];
  if (publications.length === 0) return [];
  const additions = columns.map((column) => `ADD COLUMN ${column.sql.parts[0]} ${column.type}`).join(', ');
  const message = `${table.name} is in ${named(publications)}, and a subscriber stops at a column that it lacks. Run this on each, beforehand or to get it going again: ALTER TABLE ${table.sql.parts[0]} ${additions};${then}`;
  return [{ code: 'PUBLISHED', level: 'warn', message }];
}

/** For tables that are about to be made. `pattern` is their name, as pg_dump takes it. */
export async function publishedTables(
  dialect: Dialect,
  session: Session,
  schema: string,
  pattern: string,
): Promise<Notice[]> {
  const publications = await dialect.ddl.publications(session, schema);
  if (publications.length === 0) return [];
  const message = `colcodec is about to make ${schema}.${pattern}, and every new table there joins ${named(publications)}. A subscriber stops at a table that it lacks. To get it going again, make the same there, empty: pg_dump --schema-only --table gives the definitions. To avoid this, publish a list of tables.`;
  return [{ code: 'PUBLISHED', level: 'warn', message }];
}

/** For a command that makes the ledger if it is missing. */
export async function publishedLedger(session: Session, ledger: Ledger): Promise<Notice[]> {
  return ledger.exists ? [] : publishedTables(ledger.db.dialect, session, ledger.schema, 'colcodec_*');
}
