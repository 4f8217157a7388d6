import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvSplitter } from '../../../src/files/csv/splitter.js';
import { jsonMembers } from '../../../src/files/jsonl/members.js';

const SEEDED = { seed: 15, numRuns: 1500 };
const textOf = (characters, maxLength) => fc.string({ unit: fc.constantFrom(...characters), maxLength });

/** The records that lie whole in the text, as [field, quoted] pairs; undefined if it is not valid CSV. */
function split(text, last = true) {
  const data = Buffer.from(text);
  const next = csvSplitter(data, { delimiter: 0x2c, newline: 0x0a, last });
  const records = [];
  for (let at = 0, record; at < data.length; at = record.end) {
    record = next(at);
    if (!record && !last) break;
    if (!record || record.fault) return undefined;
    records.push(record.fields.map((field, i) => [field.toString(), record.quoted[i]]));
  }
  return records;
}

const reference = (text) =>
  parse(text, {
    relax_column_count: true,
    record_delimiter: ['\r\n', '\n'],
    cast: (field, { quoting }) => [field, quoting],
  });

test('CSV splits as csv-parse splits it, wherever the data is cut', () => {
  const rows = fc.array(fc.array(textOf('a,"\r\n é', 5), { minLength: 2, maxLength: 4 }), { maxLength: 5 });
  fc.assert(
    fc.property(rows, fc.boolean(), fc.constantFrom('\n', '\r\n'), fc.nat(), (some, quoted, newline, cut) => {
      const text = stringify(some, { quoted, record_delimiter: newline, quoted_match: /[\r\n]/ });
      const expected = reference(text);
      expect(split(text)).toEqual(expected);
      const before = split(text.slice(0, cut % (text.length + 1)), false);
      expect(before).toEqual(expected.slice(0, before.length));
    }),
    SEEDED,
  );
});

test('what csv-parse refuses is refused, but for a quote inside an unquoted field', () => {
  fc.assert(
    fc.property(textOf('a,"\n', 10), (text) => {
      let expected;
      try {
        expected = reference(text);
      } catch (error) {
        fc.pre(error.code !== 'INVALID_OPENING_QUOTE');
      }
      expect(split(text)).toEqual(expected);
    }),
    SEEDED,
  );
  expect(split('5" disk')).toEqual([[['5" disk', false]]]);
});

test('JSON splits as JSON.parse reads it, and keeps the digits of numbers', () => {
  const read = (line) => {
    const members = jsonMembers(Buffer.from(line));
    if (typeof members === 'number') return undefined;
    return Object.fromEntries(
      members.map(({ name, value, isString }) => [name, isString ? value.toString() : JSON.parse(value)]),
    );
  };
  const parsed = (line) => {
    try {
      return JSON.parse(line);
    } catch {
      return undefined;
    }
  };
  fc.assert(
    fc.property(
      fc.dictionary(textOf('a"\\é}', 3), fc.jsonValue()),
      fc.nat(),
      textOf('{}[]",:\\ 1', 1),
      (object, at, damage) => {
        const line = JSON.stringify(object);
        expect(read(` ${JSON.stringify(object, null, '\t').replaceAll('\n', ' ')}\r`)).toEqual(
          JSON.parse(line),
        );
        const damaged = line.slice(0, at % line.length) + damage + line.slice((at % line.length) + 1);
        expect(read(damaged)).toEqual(parsed(damaged));
      },
    ),
    SEEDED,
  );
  expect(jsonMembers(Buffer.from('{"n":9007199254740993.10}'))[0].value.toString()).toBe(
    '9007199254740993.10',
  );
  expect(jsonMembers(Buffer.from('{"a":"\\ud800"}'))).toBe(5);
});
