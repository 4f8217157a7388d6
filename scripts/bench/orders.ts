/** A table of eight ordinary columns, with about 175 bytes of text in a row. */
import type { Family } from '../servers/server.js';
import type { Rig } from './rig.js';

const columns = (time: string, charset = ''): string =>
  `id BIGINT PRIMARY KEY, customer INT NOT NULL, total DECIMAL(12,2), created_at ${time}(0), updated_at ${time}(6),
    status VARCHAR(20)${charset}, email VARCHAR(100)${charset}, note VARCHAR(150)${charset}`;

export const ORDERS: Record<Family, string> = {
  mariadb: columns('DATETIME', ' CHARACTER SET utf8mb4'),
  postgres: columns('timestamp'),
};

export function loadOrders(rig: Rig, rows: number): Promise<void> {
  const numbers = 'seq, seq * 7919 % 100000, seq * 31 % 1000000 / 100.0';
  const texts = `CASE seq % 3 WHEN 0 THEN 'paid' WHEN 1 THEN 'shipped' ELSE 'réglée' END,
    CONCAT(LEFT(MD5(CONCAT(seq, 'e')), 20), '@example.com'), CONCAT(MD5(CONCAT(seq, 'a')), ' and ', MD5(CONCAT(seq, 'b')))`;
  const select =
    rig.family === 'mariadb'
      ? `SELECT ${numbers}, '2020-01-01' + INTERVAL seq SECOND, '2021-01-01' + INTERVAL seq * 1000003 MICROSECOND, ${texts}
          FROM seq_1_to_${rows}`
      : `SELECT ${numbers}, timestamp '2020-01-01' + seq * interval '1 s', timestamp '2021-01-01' + seq * interval '1000003 us', ${texts}
          FROM generate_series(1::bigint, ${rows}) seq`;
  return rig.load('orders', ORDERS[rig.family], select);
}

/** A query that gives the same number on both families for the same rows. */
export function checksumOf(family: Family): string {
  const time = (name: string): string =>
    family === 'mariadb'
      ? `DATE_FORMAT(${name}, '%Y%m%d%H%i%s%f')`
      : `to_char(${name}, 'YYYYMMDDHH24MISSUS')`;
  const row = `CONCAT_WS(' ', id, customer, total, ${time('created_at')}, ${time('updated_at')}, status, email, note)`;
  const digits = `LEFT(MD5(${row}), 7)`;
  return `SELECT SUM(${family === 'mariadb' ? `CONV(${digits}, 16, 10)` : `('x' || ${digits})::bit(28)::int`}) FROM orders`;
}
