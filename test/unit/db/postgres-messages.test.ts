import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Framer } from '../../../src/db/postgres/fast/messages.js';

test("PostgreSQL's messages come out whole, however the socket cuts them", () => {
  const message = fc.uint8Array({ maxLength: 40 }).map((body) => {
    const header = Buffer.from('D....');
    header.writeUInt32BE(4 + body.length, 1);
    return Buffer.concat([header, body]);
  });
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(message), sizes, (messages, cuts) => {
      const seen = [];
      const framer = new Framer(Buffer.alloc, (data, at) =>
        seen.push(data.subarray(at, at + 1 + data.readUInt32BE(at + 1))),
      );
      const stream = Buffer.concat([...messages, Buffer.from('E\0\0\0\x09ab')]);
      for (let at = 0, i = 0; at < stream.length; i++)
        framer.push(stream.subarray(at, (at += cuts[i % cuts.length])));
      expect([seen, framer.unfinished.toString()]).toEqual([messages, 'E\0\0\0\x09ab']);
    }),
    { seed: 1958, numRuns: 500 },
  );
});
