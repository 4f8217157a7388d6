/**
 * Every ALTER that colcodec issues leaves a table that survives a crash and another ALTER. A damaged table can read
 * right until then. The server alone judges, by CHECK TABLE and by a plain table that holds the right values.
 */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startPrivate } from '../../../scripts/servers/private.js';
import { createDatabase, open, QUICK, queryOnce } from '../../../scripts/servers/server.js';
import {
  abortSwap,
  completeSwap,
  copyTables,
  decodeColumn,
  forgetJob,
  startSwap,
} from '../../../src/index.js';
import { eachServer, IS_LONG, ordinary, TestDatabase } from '../../support/databases.js';

const HEX = { table: 't', column: 'h', codec: 'hex' };
const SWAP = { ...HEX, direction: 'decode', type: 'binary(4)' };
const ROWS = "(1, 'deadbeef', 'cafebabe', 7), (2, '00ff1027', NULL, 8), (3, '61626364', 'g', 9)";

async function swap(db, options = SWAP) {
  const { job } = await startSwap(db.knex, options);
  await completeSwap(db.knex, { job });
  return job;
}

/** Each changes `t`, and returns what `h` is to hold then, as an expression on the original row. */
const COMMANDS = {
  swap: (db) => swap(db).then(() => 'UNHEX(h)'),
  async 'swap and forget'(db) {
    const job = await swap(db);
    // Before 8.0.29, MySQL cannot drop a column ahead of a virtual one while writes go on.
    await forgetJob(db.knex, { job }).catch((error) =>
      db.sql(/quiet time, with (.*), and run/.exec(error.message)[1]).then(() => forgetJob(db.knex, { job })),
    );
    return 'UNHEX(h)';
  },
  async 'swap there and back'(db) {
    await swap(db);
    await swap(db, { ...HEX, direction: 'encode', type: 'char(8)' });
    return 'UPPER(h)';
  },
  async 'swap and abort'(db) {
    await abortSwap(db.knex, { job: (await startSwap(db.knex, SWAP)).job });
    return 'h';
  },
  async 'decode into a new column'(db) {
    await decodeColumn(db.knex, { ...HEX, into: 'd' });
    return 'h';
  },
  async 'copy that widens and adds columns'(db) {
    await db.sql('CREATE TABLE s (id INT PRIMARY KEY, h CHAR(8), g VARCHAR(300), z BIGINT, extra INT)');
    await db.sql('INSERT INTO s SELECT *, 1 FROM original');
    await copyTables(db.knex, db.knex, {
      name: 'job',
      tables: [{ from: 's', to: 't', schemaChanges: 'follow' }],
    });
    return 'h';
  },
  async 'copy that makes the table and its indexes'(db) {
    await db.sql('RENAME TABLE t TO s');
    await copyTables(db.knex, db.knex, { name: 'job', tables: [{ from: 's', to: 't' }] });
    return 'h';
  },
};

/** The rest of `h`'s definition, and its indexes. */
const COLUMNS = {
  'an index': ['', ', KEY (h)'],
  'a unique index, NOT NULL': ['NOT NULL', ', UNIQUE (h)'],
  'no index': ['', ''],
  'two indexes, NOT NULL': ['NOT NULL', ', KEY (h), KEY (z, h)'],
  'a unique index on two columns': ['', ', UNIQUE (z, h)'],
};

/** What has been done to the table before. A server may refuse some commands on those that are marked. */
const TABLES = {
  plain: [],
  'with columns added and dropped': ['ADD first INT FIRST', 'ADD late INT DEFAULT 5', 'DROP first'],
  partitioned: ['PARTITION BY HASH (id) PARTITIONS 2'],
  compact: ['ROW_FORMAT=COMPACT'],
  compressed: ['ROW_FORMAT=COMPRESSED'],
  'with a virtual column': ['ADD twice INT AS (z * 2) VIRTUAL'],
  'with a FULLTEXT index': ['ADD FULLTEXT (g)'],
};

function scenarios() {
  const all = [];
  const add = (command, column, table) => {
    const isImpossible = table === 'partitioned' && column.includes('unique');
    if (!isImpossible) all.push({ command, column, table });
  };
  for (const table of IS_LONG ? Object.keys(TABLES) : ['plain']) {
    for (const column of Object.keys(COLUMNS)) add('swap', column, table);
    for (const command of Object.keys(COMMANDS).slice(1))
      for (const column of Object.keys(COLUMNS).slice(0, IS_LONG ? 2 : 1)) add(command, column, table);
  }
  return all;
}

eachServer(
  (shared) => {
    let server;
    const made = new Map();

    async function prepare({ command, column, table }) {
      const { url, drop } = await createDatabase(server.url);
      const db = new TestDatabase(shared, await open(url), url);
      const [nullability, indexes] = COLUMNS[column];
      await db.sql(
        'CREATE TABLE original (id INT PRIMARY KEY, h CHAR(8), g CHAR(8), z INT)',
        `CREATE TABLE t (id INT PRIMARY KEY, h CHAR(8) ${nullability}, g CHAR(8), z INT${indexes})`,
        ...['original', 't'].map((name) => `INSERT INTO ${name} VALUES ${ROWS}`),
        ...TABLES[table].map((change) => `ALTER TABLE t ${change}`),
      );
      const outcome = await COMMANDS[command](db).then(
        (h) => ({ h }),
        (error) => ({ h: 'h', error }),
      );
      await db.knex.destroy();
      return { url, drop, ...outcome };
    }

    beforeAll(async () => {
      // A server that is not the tests' own cannot be crashed. The next ALTER makes it load the table anew too.
      server = shared.binary ? await startPrivate('mariadb', shared.binary, QUICK.mariadb) : shared;
      for (const scenario of scenarios()) made.set(JSON.stringify(scenario), await prepare(scenario));
      await server.crash?.();
    }, 900_000);
    afterAll(async () => {
      if (server !== shared) return server?.stop();
      for (const { drop } of made.values()) await drop();
    });

    describe('after a crash and another ALTER, a table is whole', () => {
      test.for(scenarios())('$command, with $column, on a table $table', async (scenario, { skip }) => {
        const { url, h, error } = made.get(JSON.stringify(scenario));
        if (error && (!error.refused || scenario.table === 'plain')) throw error;
        const rows = (table, value) =>
          queryOnce(url, `SELECT id, HEX(${value}) AS h, HEX(g) AS g, z + 0 AS z FROM ${table} ORDER BY id`);
        const expectWhole = async () => {
          expect(await rows('t', 'h')).toEqual(await rows('original', h));
          expect(await queryOnce(url, 'CHECK TABLE t')).toMatchObject([{ Msg_text: 'OK' }]);
        };
        await expectWhole();
        await queryOnce(url, 'ALTER TABLE t ADD another INT');
        for (const table of ['t', 'original'])
          await queryOnce(url, `UPDATE ${table} SET z = z + 10 WHERE id > 1`);
        await expectWhole();
        if (scenario.command.includes('new column'))
          expect(await rows('t', 'd')).toEqual(await rows('original', 'UNHEX(h)'));
        if (error) skip(`refused, and left whole: ${error.message}`);
      });
    });
  },
  (server) => server.mariadb && ordinary(server) && !server.peerUrl,
);
