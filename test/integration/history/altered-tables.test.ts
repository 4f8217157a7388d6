import { expect, test } from 'vitest';
import { undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';

const KEYS = ['a', 'b', 'c'];

async function stoppedEncode(db, keyType, keys = KEYS) {
  await db.sql(`CREATE TABLE t (id ${keyType} PRIMARY KEY, v TEXT)`);
  await db.insert(
    't',
    keys.map((id) => ({ id, v: 'cat' })),
  );
  await db.encode({ batchRows: 1, ...interruptAfter(1) });
}

async function expectResumeAndUndo(db) {
  expect(await db.encode()).toMatchObject({ job: '1', status: 'done' });
  expect(await db.values()).toEqual(Array(3).fill('Y2F0'));
  await db.run(undoJob, { job: 1 });
  expect(await db.values()).toEqual(Array(3).fill('cat'));
}

async function expectRefusals(db) {
  await expect(db.encode()).rejects.toThrow('Change it back');
  await expect(db.run(undoJob, { job: 1 })).rejects.toThrow('Change it back');
}

const text = (collation) => `VARCHAR(9) COLLATE ${collation}`;

eachServer(
  (server) => {
    test.for([
      ["ENUM('a','b','c') CHARSET latin1", "ENUM('a','b','c','d') CHARSET utf8mb4"],
      [text('utf8_general_ci'), text('utf8mb4_general_ci')],
      [text('ascii_general_ci'), text('utf8mb4_general_ci')],
      [text('ascii_bin'), text('utf8mb4_bin')],
      ['DECIMAL(4,1)', 'DECIMAL(9,1)', [1, 2, 3]],
    ])('a job goes on after its key changes from %s to %s', async ([before, after, keys]) => {
      const db = await freshDatabase(server);
      await stoppedEncode(db, before, keys);
      await db.sql(`ALTER TABLE t MODIFY id ${after} NOT NULL`);
      await expectResumeAndUndo(db);
    });

    test.for([
      ["ENUM('a','b','c')", "ENUM('d','a','b','c')"],
      [text('utf8_general_ci'), text('utf8mb4_unicode_ci')],
      [text('latin1_bin'), text('utf8mb4_bin')],
    ])('a job stops after its key changes from %s to %s', async ([before, after]) => {
      const db = await freshDatabase(server);
      await stoppedEncode(db, before);
      await db.sql(`ALTER TABLE t MODIFY id ${after} NOT NULL`);
      await expectRefusals(db);
    });

    test('a job of ledger format 1 goes on after its enum key gains a member', async () => {
      const db = await freshDatabase(server);
      await stoppedEncode(db, "ENUM('a','b','c')");
      const { spec } = await db.knex('colcodec_jobs').first();
      const keyOrder = '[["enum","latin1_swedish_ci",["a","b","c"]]]';
      await db
        .knex('colcodec_jobs')
        .update({ spec: JSON.stringify({ ...JSON.parse(spec), keyOrder, spelling: undefined }) });
      await db.sql("ALTER TABLE t MODIFY id ENUM('a','b','c','d') NOT NULL");
      await expectResumeAndUndo(db);
    });

    test.for([
      ['utf8', undefined],
      ['ascii', undefined],
      ['utf8', 'w'],
    ])('an emoji that %s rejected is retried in utf8mb4 (into: %s)', async ([charset, into]) => {
      const db = await freshDatabase(server);
      const values = ['cat', '🐈'];
      await db.table(`TEXT CHARSET ${charset}`, values.map(base64), `w TEXT CHARSET ${charset}`);
      expect(await db.decode({ into })).toMatchObject({ rejected: 1 });
      await db.sql('ALTER TABLE t CONVERT TO CHARACTER SET utf8mb4');
      expect(await db.decode({ into, retryRejects: true })).toMatchObject({ converted: 2, rejected: 0 });
      expect(await db.values(into)).toEqual(values);
      if (!into) await db.run(undoJob, { job: 1 });
      expect(await db.values()).toEqual(values.map(base64));
    });

    test.for([
      ['utf8mb4', 'ascii'],
      ['latin1', 'utf8mb4'],
    ])('values that were encoded in %s are not undone in %s', async ([before, after]) => {
      const db = await freshDatabase(server);
      await db.table(`TEXT CHARSET ${before}`, ['é']);
      await db.encode();
      await db.sql(`ALTER TABLE t MODIFY v TEXT CHARSET ${after}`);
      await expectRefusals(db);
    });
  },
  (server) => server.mariadb && ordinary(server),
);

eachServer(
  (server) => {
    test("a job goes on after its key's enum gains labels, but not while one is renamed", async () => {
      const db = await freshDatabase(server);
      await db.sql("CREATE TYPE letter AS ENUM ('a', 'b', 'c')");
      await stoppedEncode(db, 'letter');
      await db.sql("ALTER TYPE letter RENAME VALUE 'a' TO 'z'");
      await expectRefusals(db);
      await db.sql(
        "ALTER TYPE letter RENAME VALUE 'z' TO 'a'",
        "ALTER TYPE letter ADD VALUE 'd'",
        "ALTER TYPE letter ADD VALUE 'e' BEFORE 'b'",
      );
      await expectResumeAndUndo(db);
    });
  },
  (server) => server.postgres && ordinary(server),
);
