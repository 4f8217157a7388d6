import { expect, test } from 'vitest';
import * as codec from '../../../src/codec/index.js';
import { verifyColumn } from '../../../src/index.js';
import { eachServer, freshDatabase, noise } from '../../support/databases.js';

eachServer((server) => {
  test.each(['codec', 'server'])(
    'verify by the %s names a changed bit, and tells a reject from a mismatch',
    async (oracle) => {
      const db = await freshDatabase(server);
      await db.table(db.text, [
        ...Array.from({ length: 300 }, (_, i) => codec.toBase64(noise(i, 100))),
        null,
        '!',
      ]);
      await db.decode({ into: 'd' });
      await db.encode({ column: 'd', into: 'e' });
      const verify = (options) =>
        db.run(verifyColumn, { table: 't', column: 'v', into: 'd', direction: 'decode', oracle, ...options });
      expect(await verify()).toMatchObject({ checked: 302, mismatches: 0, rejected: 1 });
      expect(await verify({ column: 'd', into: 'e', direction: 'encode' })).toMatchObject({
        mismatches: 0,
        rejected: 0,
      });

      const flipped = noise(6, 100);
      flipped[99] ^= 1;
      for (const [id, d] of [
        [7, flipped],
        [8, null],
        [301, Buffer.alloc(0)],
        [302, flipped],
      ])
        await db.knex('t').where({ id }).update({ d });
      const { warnings, mismatches } = await verify({ workers: 1 });
      expect([mismatches, warnings.map(({ key, code }) => key.id + code)]).toEqual([
        4,
        ['7MISMATCH', '8MISMATCH', '301MISMATCH', '302MISMATCH'],
      ]);

      // A case-insensitive comparison would miss this one.
      await db.sql('UPDATE t SET e = LOWER(e) WHERE id = 1');
      expect(await verify({ column: 'd', into: 'e', direction: 'encode', where: 'id < 3' })).toMatchObject({
        checked: 2,
        mismatches: 1,
      });
      await expect(verify({ into: 'nope' })).rejects.toMatchObject({ code: 'NO_COLUMN' });
    },
  );
});
