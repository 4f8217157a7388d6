import { expect, test } from 'vitest';
import * as codec from '../../../src/codec/index.js';
import { checkParity } from '../../../src/index.js';
import { checkParityOf } from '../../../src/operations/parity/check-parity.js';
import { collect, eachServer, freshDatabase } from '../../support/databases.js';

eachServer((server) => {
  test("the codec agrees with the server's own functions on over 10,000 inputs", async () => {
    const db = await freshDatabase(server);
    const result = await db.run(checkParity);
    expect(result.warnings.slice(0, 5)).toEqual([]);
    expect(result.checked).toBeGreaterThan(10_000);
    expect(Object.keys(result.knownDifferences)).toHaveLength(server.mariadb ? 0 : 6);
    expect(result.notCompared).toHaveLength(server.mariadb && !server.mysql ? 0 : 1);
    if (server.mariadb)
      expect(result.groups.map(({ name }) => name)).toEqual(
        expect.arrayContaining(['character sets', 'the packet limit']),
      );
  });

  test('parity catches a wrong codec, and gives a statement that shows it', async () => {
    const db = await freshDatabase(server);
    const lenient = {
      ...codec,
      fromBase64: (text, options) => codec.fromBase64(text, { ...options, repair: ['padding'] }),
    };
    const { mismatches, warnings } = await collect((options) => checkParityOf(lenient, db.knex, options));
    expect(mismatches).toBeGreaterThan(100);
    const shown = await db.sql(warnings[0].sql.split(';')[0]).then(
      ([row]) => Object.values(row)[0],
      () => 'refused',
    );
    expect(shown).toBe(server.mariadb ? null : 'refused');
    if (!server.mariadb || server.mysql) return;
    const offByOne = {
      ...codec,
      fromBase64: (text, options) => ({ ...codec.fromBase64(text, options), position: 0 }),
    };
    expect((await checkParityOf(offByOne, db.knex, {})).mismatches).toBeGreaterThan(100);
  });

  test('parity over rows names keys, not values', async () => {
    const db = await freshDatabase(server);
    await db.table(server.mariadb ? 'TEXT CHARACTER SET utf16' : 'text', [
      'Y2F0',
      'é!',
      null,
      'CANARY '.repeat(20),
    ]);
    expect(await db.run(checkParity, { table: 't', column: 'v' })).toMatchObject({
      checked: 12,
      mismatches: 0,
    });
    const unwrapped = { ...codec, toBase64: (bytes) => codec.toBase64(bytes, { wrap: 0 }) };
    const { warnings } = await collect((options) =>
      checkParityOf(unwrapped, db.knex, { table: 't', column: 'v', ...options }),
    );
    expect(warnings).toMatchObject([{ code: 'MISMATCH', key: { id: '4' } }]);
    expect(JSON.stringify(warnings)).not.toMatch(/CANARY|43414e|0043/i);
  });
});
