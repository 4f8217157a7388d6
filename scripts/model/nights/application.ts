/** What the source's application knows, and how it spells a write: each one moves its row's cursor. */
import type { Family } from '../../servers/server.js';
import type { Dice } from './dice.js';
import { NOTE_WIDTH, tableOf, type TableName } from './schema.js';
import type { Row, State } from './state.js';

/** By column. */
export type Values = Record<string, string | number | null | undefined>;

function literal(value: Values[string]): string {
  return typeof value === 'string' ? `'${value}'` : String(value ?? 'NULL');
}

export function insertStatement(table: TableName, values: Values): string {
  return `INSERT INTO ${table} (${Object.keys(values).join(', ')}) VALUES (${Object.values(values).map(literal).join(', ')})`;
}

const equations = (values: Values): string[] =>
  Object.entries(values).map(([column, value]) => `${column} = ${literal(value)}`);

/** By the whole key, so that InnoDB locks no gap on which a long transaction and a short one could meet. */
const whereKey = (table: TableName, row: Row): string =>
  equations(Object.fromEntries(tableOf(table).key.map((column) => [column, row[column]]))).join(' AND ');

/** The tables whose cursors are whole seconds. The servers would round a fraction in different ways. */
const IN_SECONDS: TableName[] = ['order_lines'];
const NULLABLE_CURSORS: TableName[] = ['customers', 'events'];

export class Application {
  /** In milliseconds. It lies in the past, and only the writer moves it. */
  clock = Date.UTC(2020, 0, 1);
  /** The source after the last commit. */
  state!: State;
  /** What ALTERs have changed. */
  readonly noteWidths = new Map<TableName, number>();
  readonly addedColumns = new Map<TableName, string[]>();
  readonly droppedColumns: string[] = [];
  hasWideHits = false;
  private serial = 0;

  constructor(
    readonly family: Family,
    readonly dice: Dice,
  ) {}

  /** A number higher than all before it. */
  next(): number {
    return ++this.serial;
  }

  rows(table: TableName): Row[] {
    return [...this.state[table].values()];
  }

  some(table: TableName, count: number): Row[] {
    return this.dice.several(this.rows(table), count);
  }

  /** A new text that fills the column, so that it needs each widening. */
  note(table: TableName): string {
    return `é${this.next()}`.padEnd(this.noteWidths.get(table) ?? NOTE_WIDTH, 'x');
  }

  insert(table: TableName, values: Values): string {
    return insertStatement(table, { ...values, ...this.freshValues(table) });
  }

  update(table: TableName, row: Row, values: Values = {}): string {
    const changes = equations({ ...values, ...this.freshValues(table) });
    return `UPDATE ${table} SET ${changes.join(', ')} WHERE ${whereKey(table, row)}`;
  }

  delete(table: TableName, row: Row): string {
    return `DELETE FROM ${table} WHERE ${whereKey(table, row)}`;
  }

  private freshValues(table: TableName): Values {
    const values: Values = { note: this.note(table) };
    for (const column of this.addedColumns.get(table) ?? []) values[column] = this.next();
    const { cursor } = tableOf(table);
    if (cursor) values[cursor] = cursor === 'version' ? this.next() : this.time(table);
    return values;
  }

  private time(table: TableName): string | null {
    if (NULLABLE_CURSORS.includes(table) && this.dice.oneIn(8)) return null;
    const text = new Date(this.clock).toISOString().replace('T', ' ');
    return text.slice(0, IN_SECONDS.includes(table) ? 19 : 23);
  }
}
