import { expect, test } from 'vitest';
import { widerType } from '../../../src/operations/copy/plan/widen.js';
import { mariadb, postgres } from '../../support/columns.js';

test.each([
  ['smallint', 'int', 'int'],
  ['int', 'smallint', undefined],
  ['int', 'int unsigned', 'bigint'],
  ['bigint', 'bigint unsigned', 'decimal(20,0)'],
  ['decimal(10,2)', 'decimal(6,4)', 'decimal(12,4)'],
  ['decimal(65,0)', 'decimal(6,4)', undefined],
  ['year', 'int', undefined],
  ['float', 'double', 'double'],
  ['varchar(5)', 'varchar(9)', 'varchar(9)'],
  ['text', 'varchar(9)', undefined],
  ['varbinary(5)', 'blob', 'blob'],
  ['date', 'datetime', 'datetime'],
  ['timestamp', 'datetime(3)', 'timestamp(3)'],
  ['int', 'text', undefined],
])('a target of %s whose source is %s becomes %s', (target, source, expected) => {
  expect(widerType(mariadb(target), mariadb(source), mariadb(source))?.type).toBe(expected);
});

test('an enum keeps every member that it had, and gains the new ones', () => {
  const members = (target, source) => widerType(mariadb(target), mariadb(source), mariadb(source))?.members;
  expect(members("enum('a','b')", "enum('a','x','b')")).toEqual(['a', 'x', 'b']);
  expect(members("enum('a','b')", "enum('x','b')")).toEqual(['a', 'b', 'x']);
  expect(members("enum('a','b')", "enum('b')")).toBeUndefined();
});

test('wider text keeps its own character set', () => {
  const source = mariadb('varchar(9)');
  expect(widerType(mariadb('varchar(5)', 'latin1'), source, source)).toMatchObject({
    maxChars: 9,
    charset: 'latin1',
  });
});

test('an interval that is declared with its fields is left as it is', () => {
  const source = postgres('interval');
  expect(widerType(postgres('interval(2)'), source, source).type).toBe('interval(6)');
  expect(widerType(postgres('interval second(2)'), source, source)).toBeUndefined();
});
