import { expect, test } from 'vitest';
import { fromField } from '../../../src/values/from-field.js';

const server = { holdsInfinity: true, valueLimit: { bytes: Infinity } };
const COLUMNS = {
  int: { family: 'integer', precision: 32 },
  'numeric(8,2)': { family: 'decimal', precision: 8, scale: 2 },
  'numeric(3,-2)': { family: 'decimal', precision: 3, scale: -2 },
  real: { family: 'float', precision: 32 },
  date: { family: 'date' },
  'timestamp(0)': { family: 'datetime', scale: 0 },
  'time(0)': { family: 'time', scale: 0 },
  'interval day': { family: 'interval', variant: 'calendar-interval', finestUnit: 'day', scale: 6 },
};

test.each([
  ['int', '-2147483648', '-2147483648'],
  ['int', '+007.0', '7'],
  ['int', '1 234 567', '1234567'],
  ['int', '1.000', 'AMBIGUOUS'],
  ['int', '1.5', 'BAD_VALUE'],
  ['int', '1.23457E+8', 'BAD_VALUE'],
  ['numeric(8,2)', '1.234,56', '1234.56'],
  ['numeric(8,2)', '1,234.56', '1234.56'],
  ['numeric(8,2)', '0,125', 'BAD_VALUE'],
  ['numeric(8,2)', '1000000', 'BAD_VALUE'],
  ['numeric(8,2)', '1.23E+5', 'BAD_VALUE'],
  ['numeric(3,-2)', '1200', '1200'],
  ['numeric(3,-2)', '1250', 'BAD_VALUE'],
  ['real', '0.1', '0.10000000149011612'],
  ['real', '16777217', 'BAD_VALUE'],
  ['real', '1e-60', 'BAD_VALUE'],
  ['date', '2024-02-29T00:00:00.000Z', '2024-02-29'],
  ['date', '2024-02-29 10:00', 'BAD_VALUE'],
  ['date', '1900-02-29', 'BAD_VALUE'],
  ['timestamp(0)', '2024-01-01 00:00:00.5', 'BAD_VALUE'],
  ['time(0)', '9:05', '09:05:00'],
  ['time(0)', '09:05:00.5', 'BAD_VALUE'],
  ['interval day', '1 year 3 days', '1 year 3 days'],
  ['interval day', '3 days 01:00:00', 'BAD_VALUE'],
])('%s reads %j as %s, and never rounds', (type, field, expected) => {
  const value = fromField(
    { name: 'v', type, base: type, keyable: true, ...COLUMNS[type] },
    { server },
  )(Buffer.from(field));
  expect(Buffer.isBuffer(value) ? value.toString() : value.code).toBe(expected);
});
