import { resolve } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Claims } from '../../../src/files/folder/claims.js';
import { escapeFormula, isEscapedFormula } from '../../../src/files/formulas.js';
import { Template } from '../../../src/files/folder/template.js';

const SEEDED = { seed: 15, numRuns: 2000 };
const made = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 5 });

test('no value leads outside the folder or hides its file, and the name gives each value back', () => {
  const template = new Template('out/{a}/{b}.{ext}');
  const value = made('.', '..', '/', '\\', '%', '2F', '25', ' ', '\0', '\n', '\u0085', 'con', 'é', 'C:');
  fc.assert(
    fc.property(value, value, (a, b) => {
      const names = template.fill([a, b], 'png');
      expect(resolve('/out', ...names)).toBe(`/out/${names.join('/')}`);
      for (const name of names) expect(name).not.toMatch(/^\.|^con(\.|$)|[/\\:\p{Cc}]|[. ]$/u);
      expect(template.reader([])(names.join('/'))).toEqual([a, b]);
    }),
    SEEDED,
  );
});

test('a name is read in one way, or not at all', () => {
  const template = new Template('{id}-{title}.{ext}');
  expect(template.reader([true, false])('12-my-100%20.v2.PNG')).toEqual(['12', 'my-100%20.v2']);
  expect(template.reader([false, false])('12-my-title.png')).toBe('ambiguous');
  expect(template.reader([false, false])('.a-b.png')).toBeUndefined();
  expect(() => new Template('out/{id}/../x')).toThrow('no name may be empty');
  expect(() => new Template('out/x.{ext}')).toThrow('needs a column');
});

test('escaped text never starts like a formula, and loses nothing', () => {
  fc.assert(
    fc.property(made("'", '=', '+', '-', '@', '\t', '\r', ' ', 'a', '＝'), (text) => {
      const field = Buffer.from(escapeFormula(Buffer.from(text).toString('latin1')), 'latin1');
      expect(field.toString()).not.toMatch(/^([\t\r]| *[=+@＝-])/);
      expect(field.subarray(isEscapedFormula(field) ? 1 : 0).toString()).toBe(text);
    }),
    SEEDED,
  );
});

test('the first claim of a name stands, however many there are', () => {
  const claims = new Claims();
  const ids = Array.from({ length: 4000 }, (_, i) => String(i));
  expect(ids.map((id) => claims.claim(`name ${id}`, id))).toEqual(ids);
  expect(ids.map((id) => claims.claim(`name ${id}`, 'later'))).toEqual(ids);
  expect(claims.ownerOf('another')).toBeUndefined();
  claims.close();
});
