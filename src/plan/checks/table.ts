import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError, unsupported, usage } from '../../errors.js';
import type { Notice } from '../../events.js';

export function requireSchema(dialect: Dialect, schema: string | undefined): string {
  const chosen = schema ?? dialect.server.currentSchema;
  if (chosen === undefined) throw usage('No database is selected. Name one in the URL, or with --schema.');
  return chosen;
}

export async function requireTable(
  dialect: Dialect,
  session: Session,
  name: string,
  schema: string | undefined,
): Promise<Table> {
  const table = await dialect.catalog.describe(session, name, schema);
  if (!table) {
    const place = requireSchema(dialect, schema);
    const hint = name.includes('.') ? ' To name a schema, use --schema.' : '';
    throw new ColcodecError(
      'NO_TABLE',
      `There is no table ${name} in ${place}, or this account cannot see it.${hint}`,
    );
  }
  if (table.unreadable) throw unsupported(`${table.name} ${table.unreadable}.`);
  return table;
}

export function checkWritable(table: Table): void {
  if (table.unwritable) throw unsupported(`${table.name} ${table.unwritable}.`);
}

export function checkCanAdd(table: Table, columns: Column[]): void {
  const obstacle = columns.length > 0 ? table.addColumnObstacle?.(columns) : undefined;
  if (obstacle) throw unsupported(`No column can be added to ${table.name}: ${obstacle}.`);
}

/** For a dry run. It is no refusal, since a dry run needs only SELECT, and another account may make the run. */
export async function alterRightNotices(dialect: Dialect, session: Session, table: Table): Promise<Notice[]> {
  const missing = await dialect.ddl.missingRight(session, table);
  if (missing === undefined) return [];
  const message = `A run by this account would fail: to add a column to ${table.name}, it needs ${missing}.`;
  return [{ level: 'warn', code: 'ALTER', message }];
}

export function checkTransactional(table: Table, advice: string): void {
  if (!table.nonTransactional) return;
  throw unsupported(
    `${table.name} uses ${table.nonTransactional}, so an interrupted run could not resume safely. ${advice}.`,
  );
}
