import { expect, test } from 'vitest';
import { layoutOf } from '../../../src/codec/layout.js';
import { makeRecipe, recipeOptions } from '../../../src/plan/recipe.js';
import { RowConverter } from '../../../src/rows/converter.js';
import { Pipeline } from '../../../src/values/pipeline.js';
import { recipeOfSteps } from '../../../src/values/recipe.js';
import { notNull } from '../../../src/values/steps.js';
import { MARIADB, mariadb, shown } from '../../support/columns.js';

const encode = (options = {}) => makeRecipe('encode', options);
const decode = (options = {}) => makeRecipe('decode', options);
const of = (...recipes) => Pipeline.of(recipeOfSteps(recipes));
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

/** Such as `decode base64+gzip`, or `latin1 to utf8`. */
function named(words) {
  const [first, second, third] = words.split(' ');
  return third ? makeRecipe('recode', { from: first, to: third }) : makeRecipe(first, { codec: second });
}

test.each([
  ['encode hex', 'encode base64', true],
  ['encode hex', 'decode base64', false],
  ['decode base64', 'decode hex', true],
  ['decode base64', 'decode gzip', false],
  ['decode base64', 'decode base64+gzip', true],
  ['decode base64+gzip', 'decode zlib', true],
  ['encode gzip', 'encode base64', false],
  ['encode base64+gzip', 'encode gzip', true],
  ['encode base64+gzip', 'decode base64+gzip', false],
  ['encode base64', 'base64 to hex', false],
  ['decode base64', 'base64 to hex', true],
  ['base64 to hex', 'base64 to hex', true],
  ['base64 to base64', 'base64 to base64', true],
  ['base64 to hex', 'decode base64', true],
  ['base64 to hex', 'decode hex', false],
  ['base64 to hex', 'hex to base32', false],
  ['base64 to hex', 'encode base64', true],
  ['latin1 to utf8', 'latin1 to utf8', true],
  ['latin1 to utf8', 'utf8 to latin1', false],
  ['decode base64', 'latin1 to utf8', false],
])('after %s, %s is a repeat: %s', (earlier, later, isRepeat) => {
  expect(Pipeline.of(named(later)).repeats(Pipeline.of(named(earlier)))).toBe(isRepeat);
});

test.each([
  ['decode', { codec: 'base64+zlib', repair: ['padding'], charset: 'latin1', jsonPath: '$.a' }],
  ['encode', { codec: 'hex+gzip', lower: true, charset: 'utf16' }],
  ['recode', { from: 'base64+gzip', to: 'base64url', strict: true, pad: false, wrap: 10 }],
  ['recode', { from: 'cp1251', to: 'utf8', onUtf8: 'keep' }],
])('the options that are printed for a recipe make it again: %s %j', (verb, options) => {
  const recipe = makeRecipe(verb, options);
  expect(makeRecipe(verb, recipeOptions(recipe))).toEqual(recipe);
});

test.each([
  ['$.a.b', '{"a":{"b":"Y2F0"}}', 'cat'],
  ['$.a[1]["x y"]', '{"a":[0,{"x y":"Y2\\/0"}]}', 'co\xf4'],
  ['$."a.b"', '{"a.b":"Y2F0","a":{"b":"ZG9n"}}', 'cat'],
  ['$.a.b', '{"a":{"b":null}}', null],
  ['$.a.b', '{"a":"b"}', null],
  ['$.a.length', '{"a":[]}', null],
  ['$.constructor', '{}', null],
  ['$.a', '', null],
  ['$.a', '{"a":1}', 'BAD_VALUE'],
  ['$.a', '{"a":"!"}', 'MALFORMED'],
  ['$.a', '{"a":"Y2F0"', 'MALFORMED'],
  ['$.a', '{"a":"Y2F0","a":"ZG9n"}', 'AMBIGUOUS'],
  ['$.a', '{"a":"Y2F0","\\u0061":"ZG9n"}', 'AMBIGUOUS'],
  ['$[1].a', '[{"a":1,"a":2},{"a":"Y2F0"}]', 'cat'],
  ['$.a', '{"a":"Y2F0","b":{"a":1,"a":2}}', 'cat'],
])('the path %s in %s gives %s', (jsonPath, document, expected) => {
  expect(shown(Pipeline.of(decode({ jsonPath })).transform(text, blob)(Buffer.from(document)))).toBe(
    expected,
  );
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
