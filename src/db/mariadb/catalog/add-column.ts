/** What adding a column to a table costs, and why the server would refuse it, from the catalogue alone. */
import type { Column, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import type { MariadbServer } from '../core/server.js';
import type { Definition } from './definition.js';
import { foreignKeyRules } from './foreign-keys.js';
import { pageSizeObstacle, rowSizeObstacle } from './row-size.js';

export const MAX_INNODB_COLUMNS = 1017;

/** Whether a change of its columns needs a copy of the table, made row by row outside the engine. */
function needsCopy(server: MariadbServer, { table, columns, indexes }: Definition): boolean {
  const { variables } = server;
  const virtual = columns.filter(({ EXTRA }) => /VIRTUAL/i.test(EXTRA)).map(({ COLUMN_NAME }) => COLUMN_NAME);
  const generatedInTheWay =
    server.product === 'MariaDB' && indexes.some(({ COLUMN_NAME }) => virtual.includes(COLUMN_NAME));
  return (
    table.ENGINE !== 'InnoDB' ||
    indexes.some(({ INDEX_TYPE }) => !/BTREE|SPATIAL/.test(INDEX_TYPE)) ||
    generatedInTheWay ||
    variables.get('old_alter_table') === 'ON' ||
    variables.get('alter_algorithm') === 'COPY'
  );
}

const isInstant = (server: MariadbServer, definition: Definition): boolean =>
  server.since({ mariadb: '10.3.7', mysql: '8.0.12' }) &&
  definition.table.ROW_FORMAT !== 'Compressed' &&
  server.variables.get('innodb_instant_alter_column_allowed') !== 'never' &&
  !needsCopy(server, definition);

async function blocksWrites(
  server: MariadbServer,
  session: Session,
  definition: Definition,
): Promise<boolean> {
  const { TABLE_TYPE, TABLE_SCHEMA, TABLE_NAME } = definition.table;
  // Every node of a cluster holds back writes for as long as an ALTER runs.
  if (server.multiPrimary || TABLE_TYPE !== 'BASE TABLE') return true;
  const spatial = definition.indexes.some(({ INDEX_TYPE }) => INDEX_TYPE === 'SPATIAL');
  if (!spatial && !needsCopy(server, definition)) return false;
  // From 11.2, writes go on during a copy, unless a foreign key can make them.
  if (!server.since({ mariadb: '11.2' })) return true;
  const rules = await foreignKeyRules(session, { schema: TABLE_SCHEMA, name: TABLE_NAME });
  return rules.some(({ onUpdate, onDelete }) => /CASCADE|SET/.test(onUpdate + onDelete));
}

function obstacleOf(
  server: MariadbServer,
  definition: Definition,
  present: Column[],
  added: Column[],
): string | undefined {
  const { table } = definition;
  if (
    table.TABLE_TYPE === 'SYSTEM VERSIONED' &&
    server.variables.get('system_versioning_alter_history') !== 'KEEP'
  )
    return 'it has system versioning, and the server does not alter its history unless system_versioning_alter_history is KEEP. Add the column yourself with that setting';
  if (table.ENGINE === 'MEMORY' && added.some(({ base }) => /blob|text/.test(base)))
    return 'the MEMORY engine has no BLOB or TEXT. Give a VARBINARY or VARCHAR with --type';
  if (added.some(({ name }) => [...name].length > 64 || /^$|\s$|[\0\u{10000}-\u{10ffff}]/u.test(name)))
    return "a column's name has 1 to 64 characters, with no emoji and no space at its end. Choose another";
  if (
    table.ENGINE === 'InnoDB' &&
    added.some(({ name }) => /^(db_(row_id|trx_id|roll_ptr)|fts_doc_id)$/i.test(name))
  )
    return 'InnoDB keeps that name for itself. Choose another';
  if (table.ENGINE === 'InnoDB' && present.length + added.length > MAX_INNODB_COLUMNS)
    return `InnoDB allows ${MAX_INNODB_COLUMNS} columns. Convert in place, or drop a column`;
  const all = [...present, ...added];
  // MariaDB measures a row only when it builds the table.
  const measures = !isInstant(server, definition) || server.since({ mysql: '8.0.29' });
  return rowSizeObstacle(all) ?? (measures ? pageSizeObstacle(server, table, all) : undefined);
}

export async function addingColumns(
  server: MariadbServer,
  session: Session,
  definition: Definition,
  present: Column[],
): Promise<Pick<Table, 'addColumnCost' | 'addColumnObstacle' | 'rebuildBlocksWrites'>> {
  const blocks = await blocksWrites(server, session, definition);
  return {
    addColumnCost: isInstant(server, definition) ? 'instant' : blocks ? 'blocking' : 'rebuild',
    rebuildBlocksWrites: blocks,
    addColumnObstacle: (added) => obstacleOf(server, definition, present, added),
  };
}
