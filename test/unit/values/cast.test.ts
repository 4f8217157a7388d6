import { expect, test } from 'vitest';
import { makeCast } from '../../../src/values/cast.js';
import { MARIADB, mariadb, POSTGRES, postgres, shown } from '../../support/columns.js';

/** A type is MariaDB's, unless it begins with `pg `. */
const column = (type) => (type.startsWith('pg ') ? postgres(type.slice(3)) : mariadb(type));
const castOf = (from, to, zeroDates = 'reject') =>
  makeCast({
    from: column(from),
    to: column(to),
    server: to.startsWith('pg ') ? POSTGRES : MARIADB,
    zeroDates,
  });

test.each([
  ['decimal(6,3)', 'decimal(6,2)', '1.250', '1.250'],
  ['decimal(6,3)', 'decimal(6,2)', '1.255', 'BAD_VALUE'],
  ['decimal(6,2)', 'int', '7.00', '7'],
  ['int', 'year', '0', '0000'],
  ['int', 'year', '24', 'BAD_VALUE'],
  ['tinyint', 'pg bool', '2', 'BAD_VALUE'],
  ['double', 'float', '0.5', '0.5'],
  ['double', 'float', '0.1', 'BAD_VALUE'],
  ['pg float8', 'double', 'NaN', 'BAD_VALUE'],
  ['date', 'datetime', '2024-02-29', '2024-02-29 00:00:00'],
  ['datetime', 'date', '2024-02-29 00:00:01', 'BAD_VALUE'],
  ['datetime(6)', 'datetime', '2024-02-29 00:00:01.5', 'BAD_VALUE'],
  ['date', 'pg date', '0000-00-00', 'BAD_VALUE'],
  ['pg date', 'date', 'infinity', 'BAD_VALUE'],
  ['pg interval', 'time(6)', '1 day 00:00:01', 'BAD_VALUE'],
  ['time', 'pg interval', '-838:59:59', '-838:59:59'],
  ['text', 'varchar(3)', 'four', 'TOO_LONG'],
  ['text', 'char(4)', 'ab ', 'TOO_LONG'],
  ['text', 'pg text', 'a\0b', 'NOT_TEXT'],
  ['text', "enum('a','b')", 'c', 'BAD_VALUE'],
  ['text', 'pg jsonb', '{"a":1,"a":2}', 'BAD_VALUE'],
  ['text', 'pg jsonb', '0.12345678901234567890', '0.12345678901234567890'],
  ['text', 'json', '0.12345678901234567890', 'BAD_VALUE'],
  ['blob', 'binary(4)', 'abc', 'TOO_LONG'],
  ['blob', 'pg uuid', '0123456789abcdef', '30313233-3435-3637-3839-616263646566'],
  ['blob', 'pg uuid', 'short', 'BAD_VALUE'],
  ['pg inet', 'inet6', '::1/128', '::1'],
  ['inet6', 'pg inet', '::1', '::1'],
])('from %s to %s, %j becomes %j', (from, to, value, expected) => {
  expect(shown(castOf(from, to)(Buffer.from(value)))).toBe(expected);
});

test.each([
  ['text', 'int'],
  ['blob', 'text'],
  ['double', 'decimal(6,2)'],
  ['time', 'pg interval day'],
  ["set('a','b')", "set('b','a')"],
])('there is no safe cast from %s to %s', (from, to) => {
  expect(castOf(from, to)).toBeUndefined();
});

test('a zero date becomes NULL only on request', () => {
  expect(castOf('date', 'pg date', 'to-null')(Buffer.from('2024-00-01'))).toBeNull();
});
