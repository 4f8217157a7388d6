/** Changes to the source's tables. Each gives its commits in order, since MariaDB commits at every DDL statement. */
import { insertStatement, type Application } from './application.js';
import { NOTE_WIDTH, TABLE_NAMES, VIEW, type TableName } from './schema.js';

type Alter = (app: Application) => string[][];

/** The judge names a row of `visits` by all its values, so that table keeps its columns. */
const ALTERED = TABLE_NAMES.filter((name) => name !== VIEW && name !== 'visits');

function changeType(
  app: Application,
  table: TableName,
  column: string,
  type: string,
  nullability = '',
): string {
  return app.family === 'mariadb'
    ? `ALTER TABLE ${table} MODIFY ${column} ${type} ${nullability}`
    : `ALTER TABLE ${table} ALTER ${column} TYPE ${type}`;
}

export const ALTERS = {
  'added column'(app) {
    const table = app.dice.pick(ALTERED);
    const column = `added_${app.next()}`;
    app.addedColumns.set(table, [...(app.addedColumns.get(table) ?? []), column]);
    // A default changes every row, and no cursor.
    return [[`ALTER TABLE ${table} ADD ${column} INT${app.dice.pick(['', ' DEFAULT 7'])}`]];
  },
  'wider text'(app) {
    const table = app.dice.pick(ALTERED);
    const width = (app.noteWidths.get(table) ?? NOTE_WIDTH) + app.dice.pick([1, 60]);
    app.noteWidths.set(table, width);
    return [[changeType(app, table, 'note', `VARCHAR(${width})`)]];
  },
  'wider number'(app) {
    app.hasWideHits = true;
    return [[changeType(app, 'counters', 'hits', 'BIGINT', 'NOT NULL')]];
  },
  'added index'(app) {
    return [[`CREATE INDEX index_${app.next()} ON accounts (balance)`]];
  },
  'rebuilt table'(app) {
    const table = app.dice.pick(ALTERED);
    if (app.family === 'mariadb') return [[`ALTER TABLE ${table} ENGINE=InnoDB`]];
    const type = `VARCHAR(${app.noteWidths.get(table) ?? NOTE_WIDTH})`;
    // After this rewrite, PostgreSQL shows the table as empty to an older snapshot.
    return [[`${changeType(app, table, 'note', type)} USING translate(note, 'xy', 'yx')`]];
  },
  'truncated and refilled'(app) {
    const table = app.dice.pick(['accounts', 'order_lines', 'events', 'visits'] as const);
    // As from another backup: the rows differ, but their cursors are the old ones.
    const refill = app.rows(table).map((row) => insertStatement(table, { ...row, note: app.note(table) }));
    return [[`TRUNCATE TABLE ${table}`], ['BEGIN', ...refill, 'COMMIT']];
  },
  'dropped column'(app) {
    const table = ALTERED.find((name) => app.addedColumns.get(name)?.length);
    const column = table && app.addedColumns.get(table)?.pop();
    if (!column) return [];
    app.droppedColumns.push(column);
    return [[`ALTER TABLE ${table} DROP COLUMN ${column}`]];
  },
} satisfies Record<string, Alter>;

export type AlterName = keyof typeof ALTERS;
