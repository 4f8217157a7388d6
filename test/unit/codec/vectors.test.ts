import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fromBase64, fromHex, toBase64, toHex } from '../../../src/codec/index.js';

// Answers recorded from a running MariaDB 10.0.33. `in` and `out` are hex; `position` is from warning 1958.
const vectors = readFileSync(new URL('../../fixtures/mariadb-10.0.33.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

const text = (value) => ({ out: Buffer.from(value).toString('hex') });
const answer = {
  TO_BASE64: (input) => text(toBase64(input)),
  HEX: (input) => text(toHex(input)),
  FROM_BASE64(input) {
    const result = fromBase64(input);
    return result.ok ? text(result.bytes) : { out: null, code: 1958, position: result.position };
  },
  UNHEX(input) {
    const result = fromHex(input);
    return result.ok ? text(result.bytes) : { out: null };
  },
};

test('agrees with all 2,630 recorded answers', () => {
  expect(vectors).toHaveLength(2630);
  const ours = vectors.map((v) => ({ fn: v.fn, in: v.in, ...answer[v.fn](Buffer.from(v.in, 'hex')) }));
  expect(ours).toEqual(vectors);
});
