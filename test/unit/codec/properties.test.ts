import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeBlocks } from '../../../src/codec/blocks.js';
import { encode } from '../../../src/codec/encode.js';
import { BASE64_ALPHABET } from '../../../src/codec/formats/base64.js';
import * as codec from '../../../src/codec/index.js';
import { likelyLayouts } from '../../../src/codec/layout.js';

const check = (property, numRuns = 500) => fc.assert(property, { seed: 1958, numRuns });
const bytes = fc.uint8Array({ maxLength: 400, size: 'max' }).map((array) => Buffer.from(array));

const UPPER = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';
const ALPHABETS = {
  base64: { letters: `${UPPER}${UPPER.toLowerCase()}0123456789+/`, bits: 6, block: 4 },
  base64url: { letters: `${UPPER}${UPPER.toLowerCase()}0123456789-_`, bits: 6, block: 4 },
  base32: { letters: `${UPPER}234567`, bits: 5, block: 8 },
};

/** RFC 4648 by strings of bits. */
function reference(input, name, { wrap, pad }) {
  const { letters, bits, block } = ALPHABETS[name];
  const binary = [...input].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  let text = (binary.match(new RegExp(`.{1,${bits}}`, 'g')) ?? [])
    .map((digit) => letters[parseInt(digit.padEnd(bits, '0'), 2)])
    .join('');
  while (pad && text.length % block) text += '=';
  return wrap ? (text.match(new RegExp(`.{1,${wrap}}`, 'g')) ?? []).join('\n') : text;
}

test.each([
  ['base64', codec.toBase64, codec.fromBase64],
  ['base64url', codec.toBase64Url, codec.fromBase64Url],
  ['base32', codec.toBase32, codec.fromBase32],
])('%s matches the reference and its length functions, and decodes again', (name, to, from) => {
  check(
    fc.property(bytes, fc.nat(80), fc.boolean(), (input, wrap, pad) => {
      const text = to(input, { wrap, pad });
      expect(text).toBe(reference(input, name, { wrap, pad }));
      expect(codec.encodedLength(input.length, { codec: name, wrap, pad })).toBe(text.length);
      expect(codec.decodedLength(text.length, { codec: name })).toBeGreaterThanOrEqual(input.length);
      expect(from(text, { strict: true, repair: pad ? [] : ['padding'] }).bytes).toEqual(input);
    }),
  );
});

test('the native path accepts and refuses just what the plain decoder does', () => {
  const stray = fc.oneof(fc.constantFrom(...Buffer.from('== \n\r\t\v\f-_\xa0\0Q', 'latin1')), fc.nat(255));
  const edit = fc.record({
    fromEnd: fc.oneof(fc.nat(5), fc.nat(500)),
    remove: fc.nat(2),
    add: fc.array(stray, { maxLength: 3 }),
  });
  check(
    fc.property(bytes, fc.array(edit, { maxLength: 3 }), (input, edits) => {
      const text = [...Buffer.from(codec.toBase64(input))];
      for (const { fromEnd, remove, add } of edits)
        text.splice(Math.max(0, text.length - fromEnd), remove, ...add);
      const damaged = Buffer.from(text);
      expect(codec.fromBase64(damaged)).toEqual(decodeBlocks(damaged, BASE64_ALPHABET, false));
    }),
    10_000,
  );
});

test('no stray byte gets past the native path, wherever it replaces a digit', () => {
  for (const valid of ['QUJD', 'QUJDQQ==', 'QUJD\nQUJD\nQUI=', 'QUJD\r\nQUJD\r\n', 'QUJD'.repeat(33)]) {
    const differing = [];
    for (let at = 0; at < valid.length; at++) {
      for (let byte = 0; byte < 256; byte++) {
        const text = Buffer.from(valid).fill(byte, at, at + 1);
        if (
          JSON.stringify(codec.fromBase64(text)) !==
          JSON.stringify(decodeBlocks(text, BASE64_ALPHABET, false))
        )
          differing.push(text.toString('latin1'));
      }
    }
    expect(differing).toEqual([]);
  }
});

test('every layout is recognised from its own output', () => {
  const layout = fc.record({
    codec: fc.constantFrom('base64', 'base64url', 'base32'),
    wrap: fc.constantFrom(0, 60, 64, 76),
    pad: fc.boolean(),
    newline: fc.constantFrom('\n', '\r\n'),
    finalNewline: fc.constantFrom('never', 'full-line', 'always'),
    lowerCase: fc.constant(false),
  });
  check(
    fc.property(bytes, layout, (input, chosen) => {
      const text = encode(input, chosen);
      expect(likelyLayouts(text, chosen.codec).some((guess) => encode(input, guess).equals(text))).toBe(true);
    }),
  );
});
