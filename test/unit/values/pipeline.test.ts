import { expect, test } from 'vitest';
import { layoutOf } from '../../../src/codec/layout.js';
import { makeRecipe } from '../../../src/plan/recipe.js';
import { RowConverter } from '../../../src/rows/converter.js';
import { Pipeline } from '../../../src/values/pipeline.js';
import { notNull } from '../../../src/values/steps.js';
import { MARIADB, mariadb, shown } from '../../support/columns.js';

const encode = (options = {}) => makeRecipe('encode', options);
const decode = (options = {}) => makeRecipe('decode', options);
const of = (...recipes) => new Pipeline(recipes);
const [text, blob] = [mariadb('text'), mariadb('blob')];

test('a value goes through each step in turn, and the inverse brings it back', () => {
  const base64ToHex = of(decode(), encode({ codec: 'hex' }));
  expect(shown(base64ToHex.transform(text, text)(Buffer.from('/2F0')))).toBe('FF6174');
  expect(shown(base64ToHex.transform(text, text)(Buffer.from('!')))).toBe('MALFORMED');
  expect(shown(base64ToHex.inverse(text)(Buffer.from('FF6174')))).toBe('/2F0');
  expect(shown(base64ToHex.inverse(text, layoutOf('base64', { wrap: 2 }))(Buffer.from('FF6174')))).toBe(
    '/2\nF0',
  );
  expect([base64ToHex.resultFamily, of(decode()).resultFamily]).toEqual(['text', 'binary']);
});

test('it repeats what goes the same way and reverses what goes the other, whatever the codec', () => {
  const relation = (later, earlier) => [later.repeats(earlier), later.reverses(earlier)];
  expect(relation(of(encode()), of(encode({ codec: 'hex' })))).toEqual([true, false]);
  expect(relation(of(decode()), of(encode({ codec: 'hex' })))).toEqual([false, true]);
  expect(relation(of(decode(), decode()), of(encode(), encode()))).toEqual([false, true]);
  expect(relation(of(decode(), decode()), of(encode()))).toEqual([false, false]);
});

test('results differ by the layout, but not by what is accepted', () => {
  expect(of(decode()).givesSameResults(of(decode({ strict: true, repair: ['all'] })))).toBe(true);
  for (const other of [{ wrap: 0 }, { pad: false }, { codec: 'base64url', wrap: 76 }, { charset: 'utf16' }])
    expect(of(encode()).givesSameResults(of(encode(other)))).toBe(false);
});

test("the row converter gives each cell's result, suspicion and media type", () => {
  const steps = of(decode({ repair: ['data-uri'] })).into(text, mariadb('varbinary(3)'), MARIADB);
  const required = { ...steps, ifNull: notNull({ ...blob, nullable: false }) };
  const converter = new RowConverter([...Array(6).fill(steps), required]);
  const cells = ['Y2 F0', 'data:image/png;base64,Y2F0', 'Y2F0cw=='].map((cell) => Buffer.from(cell));
  const { results, suspects, mediaTypes } = converter.convert([...cells, 2 ** 30, undefined, null, null]);
  expect([...results].map(shown)).toEqual([
    'cat',
    'cat',
    'TOO_LONG',
    'TOO_LARGE',
    undefined,
    null,
    'CONSTRAINT',
  ]);
  expect([suspects.map(shown), mediaTypes]).toEqual([['SUSPECT_SPACE'], [undefined, 'image/png']]);
});
