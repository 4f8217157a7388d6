import { createHash } from 'node:crypto';
import * as zlib from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compress, inflate } from '../../../src/codec/compression.js';

const LIMIT = 2 ** 27;
const NODE = {
  gzip: [zlib.gzipSync, zlib.gunzipSync],
  zlib: [zlib.deflateSync, zlib.inflateSync],
  deflate: [zlib.deflateRawSync, zlib.inflateRawSync],
};

test.each(Object.keys(NODE))("%s agrees with Node's zlib in both directions", (name) => {
  const [theirCompress, theirInflate] = NODE[name];
  const check = (array, level) => {
    const bytes = Buffer.concat([array, array]);
    expect(theirInflate(compress(name, bytes))).toEqual(bytes);
    expect(inflate(name, theirCompress(bytes, { level }), LIMIT)).toEqual({ ok: true, bytes });
  };
  fc.assert(fc.property(fc.uint8Array({ maxLength: 500 }), fc.integer({ min: 0, max: 9 }), check), {
    seed: 1,
  });
});

test("a value compresses to the original zlib's bytes, which stored fingerprints depend on", () => {
  const text = Buffer.from(Array.from({ length: 3000 }, (_, i) => (i * i) % 1009).join(' '));
  // From Python's zlib.compress.
  expect(createHash('md5').update(compress('zlib', text)).digest('hex')).toBe(
    '9f572d059047224a5d07843d6c8b2021',
  );
});

test.each([...Object.keys(NODE), 'mysql-compress'])(
  '%s takes no stream that is cut short or has more after it',
  (name) => {
    const data = compress(name, Buffer.from('the quick brown fox'));
    for (let length = 1; length < data.length; length++)
      expect(inflate(name, data.subarray(0, length), LIMIT).reason).toBeTruthy();
    for (const tail of ['\0\0', 'tail'])
      expect(inflate(name, Buffer.concat([data, Buffer.from(tail)]), LIMIT).reason).toBeTruthy();
  },
);

test('gzip may have several members, and all count toward the limit', () => {
  const member = zlib.gzipSync(Buffer.alloc(6 * 2 ** 20));
  const data = Buffer.concat([member, member, member]);
  expect(inflate('gzip', data, 18 * 2 ** 20).bytes).toHaveLength(18 * 2 ** 20);
  expect(inflate('gzip', data, 18 * 2 ** 20 - 1)).toEqual({ ok: false });
});

test("COMPRESS()'s own length must be right", () => {
  const data = compress('mysql-compress', Buffer.from('cat'));
  data[0]++;
  expect(inflate('mysql-compress', data, LIMIT)).toMatchObject({ ok: false, position: 0 });
});
