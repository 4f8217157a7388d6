import { expect, test } from 'vitest';
import { canonicalJson, jsonLoss } from '../../../src/values/json.js';

test('JSON is compared by its meaning, with every digit', () => {
  expect(canonicalJson('{"b": [1.50, 1e2, -0], "a": "\\u00e9"}')).toBe(
    canonicalJson('{"a":"é","b":[1.5,100,0]}'),
  );
  for (const [a, b] of [
    ['12345678901234567890', '12345678901234567891'],
    ['1', '"n1e0"'],
    ['[1,2]', '[2,1]'],
  ])
    expect(canonicalJson(a)).not.toBe(canonicalJson(b));
  const losses = ['{"a": 1, "\\u0061": 2}', '{"a": "b:", "b": {"a": 1}}', '{a: 1}', '0.12345678901234567890'];
  expect(losses.map((text) => jsonLoss(text, 'double'))).toEqual([
    'an object that repeats a key',
    undefined,
    'text that is not JSON',
    'this many digits',
  ]);
});

test('a number that only a rough parser changes is lost only there', () => {
  const losses = (text) => ['double', 'rough double'].map((numbers) => jsonLoss(text, numbers));
  expect(losses('[14.026144597703727]')).toEqual([undefined, 'this many digits']);
  expect(losses('[14.026144597703729, -0.1, 1e22, 18446744073709551615]')).toEqual([undefined, undefined]);
});
