import { expect, test } from 'vitest';
import { eachServer, freshDatabase } from '../../support/databases.js';

const many = (count, type) => Array.from({ length: count }, (_, i) => `c${i} ${type}`).join(', ');

/** More columns, table options, and the MariaDB that first has them. */
const SHAPES = [
  ['w INT', ''],
  ['w INT', 'ROW_FORMAT=REDUNDANT'],
  ['w INT', 'ROW_FORMAT=COMPRESSED', '10.2'],
  ['w INT', 'PARTITION BY HASH (id) PARTITIONS 2'],
  ['w INT', 'ENGINE=MyISAM'],
  ['w INT NOT NULL, UNIQUE USING BTREE (w)', 'ENGINE=MEMORY'],
  ['w TEXT, FULLTEXT (w)', ''],
  ['w POINT NOT NULL, SPATIAL (w)', '', '10.2'],
  ['w TEXT, UNIQUE (w)', '', '10.4'],
  ['w INT AS (id + 1) VIRTUAL', ''],
  ['w INT AS (id + 1) PERSISTENT', '', '10.0'],
  ['w INT AS (id + 1) PERSISTENT, KEY (w)', '', '10.0'],
  ['w INT AS (id + 1) STORED, KEY (w)', '', '10.2'],
  ['w INT AS (id + 1) VIRTUAL, KEY (w)', '', '10.2'],
  ['w INT, FOREIGN KEY (w) REFERENCES t (id) ON DELETE CASCADE', ''],
  ['w INT', 'WITH SYSTEM VERSIONING', '10.3'],
  ['w TEXT, FULLTEXT (w), p INT, FOREIGN KEY (p) REFERENCES t (id) ON DELETE CASCADE', ''],
  [many(10, 'BLOB'), 'ROW_FORMAT=COMPACT'],
  [`w TEXT, FULLTEXT (w), ${many(8, 'BLOB')}`, 'ROW_FORMAT=COMPACT'],
  [`w TEXT, FULLTEXT (w), ${many(9, 'BLOB')}`, 'ROW_FORMAT=COMPACT'],
  [`w TEXT, FULLTEXT (w), ${many(31, 'VARBINARY(255)')}, x VARBINARY(80)`, 'ROW_FORMAT=DYNAMIC', '10.2'],
  [`w TEXT, FULLTEXT (w), ${many(31, 'VARBINARY(255)')}, x VARBINARY(115)`, 'ROW_FORMAT=DYNAMIC', '10.2'],
  [many(195, 'TEXT'), 'ROW_FORMAT=DYNAMIC', '10.2'],
  [many(196, 'TEXT'), 'ROW_FORMAT=DYNAMIC', '10.2'],
  ['w VARBINARY(65500)', ''],
  ['w VARBINARY(65515)', ''],
];

const ONLY_MARIADB = /PERSISTENT|VERSIONING|TEXT, UNIQUE/;

const SAID = { instant: /does not rebuild/, rebuild: /Writes go on/, blocking: /blocks writes/ };

/** What the server itself makes of such an ALTER. */
async function trueCost(db) {
  const tries = { instant: ', ALGORITHM=INSTANT', rebuild: ', LOCK=NONE', blocking: '' };
  for (const [cost, clause] of Object.entries(tries)) {
    const added = await db.sql(`ALTER TABLE t ADD e LONGTEXT${clause}`).catch(() => false);
    if (added) return cost === 'rebuild' && db.server.peerUrl ? 'blocking' : cost;
  }
  return 'refused';
}

/** What was said of the ALTER, or of why there was none. */
const said = (db, options) =>
  db.encode({ into: 'e', allowSideEffects: true, ...options }).then(
    ({ notices }) => notices.find(({ code }) => code === 'ALTER').message,
    ({ code, message }) => `${code} ${message}`,
  );

eachServer(
  (server) => {
    const shapes = SHAPES.filter(
      ([columns, options, since]) =>
        (server.mysql ? !ONLY_MARIADB.test(columns + options) : !since || server.since(since)) &&
        !(server.peerUrl && /ENGINE/.test(options)),
    );

    test
      .runIf(server.mariadb)
      .each(shapes.map(([columns, options]) => [columns.slice(-45), options, columns]))(
      'a dry run, a run and the server agree on adding a column beside %s %s',
      async (_, options, columns) => {
        const db = await freshDatabase(server);
        const create = `CREATE TABLE t (id INT PRIMARY KEY, v VARBINARY(9), ${columns}) ${options}`;
        await db.sql(create);
        const cost = await trueCost(db);
        await db.sql('DROP TABLE t', create);
        const foreseen = await said(db, { dryRun: true });
        expect(foreseen).toMatch(
          SAID[cost] ?? /^UNSUPPORTED No column can be added to t: .*(versioning|MEMORY|bytes)/,
        );
        expect(await said(db)).toBe(foreseen);
      },
    );

    test.runIf(server.since('10.4', '8.0.12'))('an ALTER never costs more than was announced', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat'], 'w TEXT, FULLTEXT words (w)');
      // This leaves a hidden column, which only an administrator can see.
      await db.sql('ALTER TABLE t DROP INDEX words');
      expect(await said(db)).toMatch(/^UNSUPPORTED .*more than was announced.*FORCE/);
      await db.sql('ALTER TABLE t FORCE');
      expect(await said(db)).toMatch(SAID.instant);
    });

    test('a name that the server would not take is refused in the dry run', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      expect(await said(db, { dryRun: true, into: server.mariadb ? 'e'.repeat(65) : 'xmin' })).toMatch(
        /^UNSUPPORTED .*Choose another/,
      );
    });

    test.runIf(server.postgres)('so is a table that takes its columns from a type', async () => {
      const db = await freshDatabase(server);
      await db.sql('CREATE TYPE pair AS (id int, v text)', 'CREATE TABLE t OF pair (PRIMARY KEY (id))');
      expect(await said(db, { dryRun: true })).toMatch(/^UNSUPPORTED .*ALTER TYPE/);
    });
  },
  (server) => !server.variant && !server.embedded,
);
