import { describe, expect, test } from 'vitest';
import { findCharset, transcode, UTF8 } from '../../../src/codec/charsets.js';
import { suggestRepairs } from '../../../src/codec/decode.js';
import * as codec from '../../../src/codec/index.js';

const hex = (text) => Buffer.from(text, 'hex');

test.each([
  ['f', 'MY======'],
  ['fo', 'MZXQ===='],
  ['foo', 'MZXW6==='],
  ['foob', 'MZXW6YQ='],
  ['fooba', 'MZXW6YTB'],
])('base32 of %s, as in RFC 4648 section 10', (plain, text) => {
  expect(codec.toBase32(plain)).toBe(text);
  expect(codec.fromBase32(text)).toEqual({ ok: true, bytes: Buffer.from(plain) });
});

test.each([
  ['fromBase32', 'MZX=====', {}, 3],
  ['fromBase32', 'MY==', {}, 4],
  ['fromBase32', 'my======', {}, 0],
  ['fromBase64Url', '+/8=', {}, 0],
  ['fromBase64', 'YQ==\u00a0', {}, 4],
  ['fromBase64', 'YR==', { strict: true }, 1],
  ['fromBase64', 'YW Jj', { strict: true }, 2],
  ['fromBase64', 'data:,YQ==', { repair: 'all' }, 4],
  ['fromBase64', 'YWJjZ', { repair: 'all' }, 5],
  ['fromHex', '6g', {}, 1],
  ['fromHex', '616', { strict: true }, 3],
])('%s refuses %j with %j at %i', (fn, text, options, position) => {
  expect(codec[fn](text, options)).toEqual({ ok: false, position });
});

describe('repairs', () => {
  test.each([
    ['fromBase64', 'data:image/png;base64,iVBORw0KGgo=', '89504e470d0a1a0a', ['data-uri']],
    ['fromBase64', '-_8', 'fbff', ['url-safe', 'padding']],
    ['fromBase64', 'YQ=', '61', ['padding']],
    ['fromBase64', 'Zm9v\\r\\nYmFy', '666f6f626172', ['escaped-newlines']],
    ['fromBase64', 'YQ==\nYg==Yw', '616263', ['padding', 'chunks']],
    ['fromBase64', '\ufeffYQ==', '61', ['bom']],
    ['fromBase32', 'my', '66', ['case', 'padding']],
    ['fromHex', '0x61', '61', ['prefix']],
    ['fromHex', '\\x61', '61', ['prefix']],
  ])('%s mends %j only when asked', (fn, text, bytes, repairs) => {
    expect(codec[fn](text).ok).toBe(false);
    expect(codec[fn](text, { repair: 'all' })).toEqual({ ok: true, bytes: hex(bytes), repairs });
  });

  test.each([
    ['fromHex', '0x00zz', 4],
    ['fromHex', '\ufeff\\x0g', 6],
    ['fromBase64', 'data:image/png;base64,YW!j', 24],
    ['fromBase64', 'Zm9v\\r\\nYm!y\\nYQ==', 10],
    ['fromBase64', 'YQ==Yg==Y!==', 9],
    ['fromBase64', '-_8!', 3],
    ['fromBase64', 'data:;base64,YWJjZ', 18],
    ['fromBase32', 'mzx1', 3],
  ])('%s names the fault of %j that no repair mends, at %i', (fn, text, position) => {
    expect(codec[fn](text, { repair: 'all' })).toEqual({ ok: false, position });
  });

  test('plus is not part of all', () => {
    expect(codec.fromBase64('    QUJD', { repair: 'all' }).bytes).toEqual(Buffer.from('ABC'));
    expect(codec.fromBase64('    QUJD', { repair: ['plus'] }).bytes).toEqual(hex('fbefbe414243'));
  });

  test('a lost plus is suggested before missing padding', () => {
    expect(suggestRepairs(Buffer.from('Y2 0Y2F0'), { codec: 'base64', strict: false, repairs: [] })).toEqual([
      'plus',
    ]);
  });

  const suggested = (text, name = 'base64') =>
    suggestRepairs(Buffer.from(text), { codec: name, strict: false, repairs: [] });

  test.for([
    ...['Thanks', 'USA', 'OK', 'Hello world', 'Thanks a lot', 'well-known', 'snake_case', 'ab=cde', 'iPhone'],
    ...['user123', '2024-01-15', '/usr/local/bin', 'Dear\\nBob', '\ufeffThanks', 'Order A1B2 has shipped'],
  ])('no repair is suggested for the plain text %j', (text) => {
    expect(codec.fromBase64(text).ok).toBe(false);
    expect(['base64', 'base64url', 'base32'].flatMap((name) => suggested(text, name) ?? [])).toEqual([]);
  });

  test('a repair is still suggested for what was encoded', () => {
    expect(suggested('aGVsbG8')).toEqual(['padding']);
    expect(suggested('data:text/plain;base64,Test')).toEqual(['data-uri']);
    expect(suggested(codec.toBase32('attack', { pad: false, lower: true }), 'base32')).toEqual([
      'case',
      'padding',
    ]);
  });

  test('an unknown repair is an error', () => {
    expect(() => codec.fromBase64('', { repair: ['pading'] })).toThrow('Unknown repair: pading');
  });
});

test('limits', () => {
  expect([codec.MAX_ENCODE_INPUT, codec.MAX_DECODE_INPUT]).toEqual([1_589_695_686, 2_147_483_647]);
  expect(codec.toBase64('abc', { maxAllowedPacket: 5 })).toBe('YWJj');
  expect(codec.toBase64('abc', { maxAllowedPacket: 4 })).toBeNull();
  expect(codec.fromBase64('YQ==', { maxAllowedPacket: 3 }).ok).toBe(true);
  expect(codec.fromBase64('YQ==\n', { maxAllowedPacket: 3 })).toMatchObject({ ok: false, tooLarge: true });
});

test('values of many megabytes, whole and damaged', () => {
  const big = Buffer.alloc(12_000_001, 'colcodec');
  const text = codec.toBase64(big);
  expect(codec.fromBase64(text).bytes.equals(big)).toBe(true);
  expect(codec.fromBase64(`${text}!`, { repair: 'all' })).toEqual({ ok: false, position: text.length });
  expect(codec.fromBase64(`data:;base64,${text.slice(0, -2)}`, { repair: 'all' }).bytes.equals(big)).toBe(
    true,
  );
  expect(codec.fromHex(codec.toHex(big)).bytes.equals(big)).toBe(true);
});

test.each([
  ['latin1', '€é\x81', '80e981'],
  ['utf16', '\ufeffé', 'feff00e9'],
  ['UTF-16LE', 'Hi', '48006900'],
  ['sjis', 'あ', '82a0'],
  ['latin1', 'あ', undefined],
  ['cp1251', 'é', undefined],
  ['ucs2', '😀', undefined],
  ['utf8mb3', '😀', undefined],
])('%s spells %j as %s, never as a substitute', (name, text, bytes) => {
  expect(transcode(Buffer.from(text), UTF8, findCharset(name))?.toString('hex')).toBe(bytes);
  if (bytes) expect(findCharset(name).decode(hex(bytes))).toBe(text);
});
