/** What adding a column to a table costs, and why the server would refuse it, from the catalogue alone. */
import type { Column, Table } from '../schema.js';
import { rowSizeObstacle } from './row-size.js';
import type { MariadbServer } from './server.js';

type Row = Record<string, string>;

/** A table's rows of information_schema. */
export interface Definition {
  table: Row;
  columns: Row[];
  indexes: Row[];
}

const MAX_INNODB_COLUMNS = 1017;

function costOf(server: MariadbServer, { table, columns, indexes }: Definition): Table['addColumnCost'] {
  const { variables } = server;
  const virtual = columns.filter(({ EXTRA }) => /VIRTUAL/i.test(EXTRA)).map(({ COLUMN_NAME }) => COLUMN_NAME);
  const copies =
    table.ENGINE !== 'InnoDB' ||
    indexes.some(({ INDEX_TYPE }) => !/BTREE/.test(INDEX_TYPE)) ||
    variables.get('old_alter_table') === 'ON' ||
    variables.get('alter_algorithm') === 'COPY' ||
    (server.product === 'MariaDB' &&
      (server.since({ mariadb: '10.2', mysql: '0' })
        ? indexes.some(({ COLUMN_NAME }) => virtual.includes(COLUMN_NAME))
        : columns.some(({ EXTRA }) => /VIRTUAL|PERSISTENT/i.test(EXTRA))));
  if (copies) return 'blocking';
  const instant =
    server.since({ mariadb: '10.3.7', mysql: '8.0.12' }) &&
    table.ROW_FORMAT !== 'Compressed' &&
    variables.get('innodb_instant_alter_column_allowed') !== 'never';
  if (instant) return 'instant';
  // Every node of a Galera cluster holds back writes for as long as an ALTER runs.
  return server.multiPrimary || table.TABLE_TYPE === 'SYSTEM VERSIONED' ? 'blocking' : 'rebuild';
}

function obstacleOf(
  server: MariadbServer,
  { table }: Definition,
  present: Column[],
  added: Column[],
): string | undefined {
  if (
    table.TABLE_TYPE === 'SYSTEM VERSIONED' &&
    server.variables.get('system_versioning_alter_history') !== 'KEEP'
  )
    return 'it has system versioning, and the server does not alter its history unless system_versioning_alter_history is KEEP. Add the column yourself with that setting';
  if (table.ENGINE === 'MEMORY' && added.some(({ base }) => /blob|text/.test(base)))
    return 'the MEMORY engine has no BLOB or TEXT. Give a VARBINARY or VARCHAR with --type';
  if (added.some(({ name }) => [...name].length > 64 || /^$|\s$|[\0\u{10000}-\u{10ffff}]/u.test(name)))
    return "a column's name has 1 to 64 characters, with no emoji and no space at its end. Choose another";
  if (table.ENGINE === 'InnoDB' && present.length + added.length > MAX_INNODB_COLUMNS)
    return `InnoDB allows ${MAX_INNODB_COLUMNS} columns. Convert in place, or drop a column`;
  return rowSizeObstacle(server, table, [...present, ...added]);
}

export function addingColumns(
  server: MariadbServer,
  definition: Definition,
  present: Column[],
): Pick<Table, 'addColumnCost' | 'addColumnObstacle'> {
  return {
    addColumnCost: costOf(server, definition),
    addColumnObstacle: (added) => obstacleOf(server, definition, present, added),
  };
}
