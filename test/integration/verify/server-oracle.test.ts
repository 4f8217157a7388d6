import { expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../../../scripts/servers/server.js';
import { verifyColumn } from '../../../src/index.js';
import {
  base64,
  bytes,
  eachServer,
  freshDatabase,
  networked,
  noise,
  TestDatabase,
} from '../../support/databases.js';

const verify = (db, options) =>
  db.run(verifyColumn, { table: 't', column: 'v', into: 'd', workers: 1, oracle: 'server', ...options });

/** Both oracles must name the same cells: after the conversion, and with its targets emptied or all alike. */
async function expectOraclesToAgree(db, direction, options = {}, type = undefined) {
  const findings = async (oracle) => {
    const { warnings } = await verify(db, { direction, ...options, oracle });
    return warnings.map(({ key, code }) => `${key.id} ${code === 'MISMATCH' ? 'differs' : 'rejected'}`);
  };
  await db[direction]({ into: 'd', type, ...options });
  expect(await verify(db, { direction, ...options })).toMatchObject({ mismatches: 0 });
  expect(await findings('server')).toEqual(await findings('codec'));
  for (const d of ['NULL', "'QQ'"]) {
    await db.sql(`UPDATE t SET d = ${d}`);
    expect(await findings('server')).toEqual(await findings('codec'));
  }
}

const ODD_BASE64 = [
  ...[
    '',
    ' ',
    'QQ==',
    'QR==',
    'QQ',
    'QQ=',
    'Q',
    'Q===',
    '====',
    '=',
    'QQ==QQ==',
    'QUJD=',
    'QQ=Q',
    'QUJD-_-_',
  ],
  ...['QU JD', ' QUJD ', 'QU\tJD\r\n', 'QU\v\fJD', 'QQ= =\n', 'QUJD\\240', 'QUJDé', 'QUJD\u00a0', null],
];
const NOT_UTF8 = ['ff', 'c080', 'c3', 'e08080', 'eda080', 'f4908080', '41c328'];
const DECODED = [...NOT_UTF8.map(bytes), 'a\0b', 'é€😀', 'éééé', 'abcde', 'ab ', ' ab'];

eachServer((server) => {
  const utf8 = server.mariadb ? ' CHARACTER SET utf8mb4' : '';

  test.each(['bytes', 'text', 'varchar(4)', 'char(4)'])(
    "the server's verdict on a decode into %s is the codec's",
    async (type) => {
      const db = await freshDatabase(server);
      const texts = [...ODD_BASE64, ...DECODED.map(base64)];
      await db.table(db.text, texts, `d ${type === 'bytes' ? db.blob : type + utf8}`);
      await expectOraclesToAgree(db, 'decode');
    },
  );

  test('base64 that is stored as bytes may hold any byte', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, ['51554a44', '5155a04a44', '51554a44ff', '51554a4400'].map(bytes));
    await expectOraclesToAgree(db, 'decode');
  });

  test('hex is read in either case, from char(n), and with an odd number of digits', async () => {
    const db = await freshDatabase(server);
    await db.table(`char(8)${utf8}`, ['', '4a4B', 'abc', '4a 4b', '0x4a', 'zz', 'é', null]);
    await expectOraclesToAgree(db, 'decode', { codec: 'hex' });
  });

  test.each([[{}], [{ wrap: 0 }], [{ codec: 'hex' }], [{ codec: 'hex', lower: true }], [{}, 'char(76)']])(
    "the server's verdict on an encode with %j %s is the codec's",
    async (options, type = undefined) => {
      const db = await freshDatabase(server);
      await db.table(db.blob, [...[0, 1, 56, 57, 58, 114, 200].map((length) => noise(length, length)), null]);
      await expectOraclesToAgree(db, 'encode', options, type);
    },
  );

  test('a repaired cell is a mismatch, and a recipe that the server cannot follow is refused', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['QUJD', 'QUI']);
    await db.decode({ into: 'd', repair: ['padding'] });
    const { warnings } = await verify(db, { direction: 'decode', repair: ['padding'] });
    expect(warnings).toMatchObject([{ key: { id: '2' }, code: 'MISMATCH' }]);
    for (const options of [{ codec: 'base32' }, { strict: true }])
      await expect(verify(db, { direction: 'decode', ...options })).rejects.toThrow(/Leave out --oracle/);
    for (const options of [{ wrap: 64 }, { pad: false }, { charset: 'latin1' }])
      await expect(verify(db, { direction: 'encode', ...options })).rejects.toThrow(/Leave out --oracle/);
  });

  test.runIf(server.postgres && networked(server) && !server.pooled).each(['encode', 'decode'])(
    'text that is not UTF-8 in a SQL_ASCII database does not fail the check of an %s',
    async (direction) => {
      const { url, drop } = await createDatabase(
        server.url,
        "ENCODING 'SQL_ASCII' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0",
      );
      onTestFinished(drop);
      const db = new TestDatabase(server, await new TestDatabase(server).connect({}, url), url);
      await db.table('text', ['QUJD', '/w==', 'x'], 'd text');
      await db.sql("UPDATE t SET v = convert_from('\\xe9', 'SQL_ASCII') WHERE id = 3");
      await expectOraclesToAgree(db, direction);
    },
  );
});
