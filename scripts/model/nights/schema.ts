/** The source's tables, in SQL that MariaDB 10.0, MySQL and PostgreSQL all take. */
import type { Family } from '../../servers/server.js';

export interface Table {
  /** Empty for a table with no key. */
  key: string[];
  cursor?: 'updated_at' | 'version';
}

/** Parents come before their children. */
const TABLES = {
  accounts: { key: ['id'], cursor: 'updated_at' },
  counters: { key: ['id'], cursor: 'updated_at' },
  regions: { key: ['code'] },
  customers: { key: ['id'], cursor: 'updated_at' },
  orders: { key: ['id'], cursor: 'updated_at' },
  order_lines: { key: ['order_id', 'line_no'], cursor: 'updated_at' },
  seats: { key: ['id'], cursor: 'version' },
  events: { key: ['id'], cursor: 'updated_at' },
  visits: { key: [] },
  open_orders: { key: ['id'], cursor: 'updated_at' },
} satisfies Record<string, Table>;

export type TableName = keyof typeof TABLES;
export const TABLE_NAMES = Object.keys(TABLES) as TableName[];
export const tableOf = (name: TableName): Table => TABLES[name];

export const VIEW = 'open_orders';
export const CREATE_VIEW = `CREATE VIEW ${VIEW} AS SELECT id, customer_id, updated_at FROM orders WHERE status = 'open'`;

/** The first width of `note`, a column of every table. */
export const NOTE_WIDTH = 12;

const TIME_TYPES = {
  mariadb: { exact: 'DATETIME(6)', seconds: 'DATETIME', zoned: 'TIMESTAMP(6)' },
  postgres: { exact: 'timestamp(6)', seconds: 'timestamp(0)', zoned: 'timestamptz' },
};

/** The tables with their foreign keys and indexes. The cursor of `events` has no index. */
export function createTables(family: Family): string[] {
  const { exact, seconds, zoned } = TIME_TYPES[family];
  const note = `note VARCHAR(${NOTE_WIDTH})`;
  const definitions: Record<Exclude<TableName, typeof VIEW>, string> = {
    accounts: `id INT PRIMARY KEY, balance DECIMAL(12,2) NOT NULL, ${note}, updated_at ${exact} NOT NULL`,
    counters: `id INT PRIMARY KEY, hits INT NOT NULL, ${note}, updated_at ${exact} NOT NULL`,
    regions: `code VARCHAR(12) PRIMARY KEY, ${note}`,
    customers: `id INT PRIMARY KEY, email VARCHAR(40) NOT NULL UNIQUE, region VARCHAR(12), referrer_id INT,
      ${note}, updated_at ${zoned} NULL,
      FOREIGN KEY (region) REFERENCES regions (code) ON UPDATE CASCADE ON DELETE SET NULL,
      FOREIGN KEY (referrer_id) REFERENCES customers (id) ON DELETE SET NULL`,
    orders: `id INT PRIMARY KEY, customer_id INT NOT NULL, status VARCHAR(8) NOT NULL,
      ${note}, updated_at ${exact} NOT NULL,
      FOREIGN KEY (customer_id) REFERENCES customers (id) ON DELETE CASCADE`,
    order_lines: `order_id INT NOT NULL, line_no INT NOT NULL, ${note}, updated_at ${seconds} NOT NULL,
      PRIMARY KEY (order_id, line_no),
      FOREIGN KEY (order_id) REFERENCES orders (id) ON UPDATE CASCADE ON DELETE CASCADE`,
    seats: `id INT PRIMARY KEY, place INT NOT NULL UNIQUE, ${note}, version BIGINT NOT NULL`,
    events: `id INT PRIMARY KEY, ${note}, updated_at ${exact} NULL`,
    visits: `page INT NOT NULL, ${note}`,
  };
  const options = family === 'mariadb' ? ' ENGINE=InnoDB DEFAULT CHARSET=utf8mb4' : '';
  const indexed = ['accounts', 'counters', 'customers', 'orders', 'order_lines', 'seats'] as const;
  return [
    ...Object.entries(definitions).map(([name, columns]) => `CREATE TABLE ${name} (${columns})${options}`),
    ...indexed.map((name) => `CREATE INDEX ${name}_cursor ON ${name} (${TABLES[name].cursor})`),
  ];
}
