/** All rows of a database at one instant, as its client program prints them. */
import type { Client } from './client.js';
import { TABLE_NAMES, tableOf, type TableName } from './schema.js';

/** By column. A NULL is left out. */
export type Row = Record<string, string>;

/** Each table's rows by their keys. Where there is no key, equal rows are numbered. */
export type State = Record<TableName, Map<string, Row>>;

const HEADER = 'table_name';
const TIME = /^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)(?:\.(\d+))?(?:\+00)?$/;

/** The clients differ in the zeros that end a time, and in whether they name UTC. Nothing else is evened out. */
function evenOut(value: string): string {
  const time = TIME.exec(value);
  return time ? `${time[1]}.${(time[2] ?? '').padEnd(6, '0')}` : value;
}

function keyOf(table: TableName, row: Row, earlier: Map<string, Row>): string {
  const { key } = tableOf(table);
  const own = (key.length > 0 ? key.map((column) => row[column]) : Object.values(row)).join();
  let numbered = own;
  for (let copy = 2; earlier.has(numbered); copy++) numbered = `${own} (copy ${copy})`;
  return numbered;
}

/** Nobody may commit meanwhile. Columns named in `ignored` are left out. */
export async function readState(client: Client, ignored: string[] = []): Promise<State> {
  const lines = await client.run(
    TABLE_NAMES.map((name) => `SELECT '${name}' AS ${HEADER}, t.* FROM ${name} t ORDER BY 2, 3`),
  );
  const state = Object.fromEntries(TABLE_NAMES.map((name) => [name, new Map()])) as State;
  let columns: string[] = [];
  for (const line of lines) {
    const [first, ...values] = line.split('\t');
    if (first === HEADER) {
      columns = values;
      continue;
    }
    const row: Row = {};
    values.forEach((value, i) => {
      if (value !== 'NULL' && !ignored.includes(columns[i])) row[columns[i]] = evenOut(value);
    });
    const table = first as TableName;
    state[table].set(keyOf(table, row, state[table]), row);
  }
  return state;
}
