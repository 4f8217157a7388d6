import { expect, onTestFinished, test } from 'vitest';
import { CLI, startProcess } from '../../../scripts/cli.js';
import { createDatabase, queryOnce } from '../../../scripts/servers/server.js';
import { listJobs } from '../../../src/index.js';
import { eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';

const CELLS = ['--table', 't', '--column', 'v'];

function shell(db, script) {
  const env = { DATABASE_URL: db.url, NODE: process.execPath, CLI };
  return startProcess('bash', ['-c', `colcodec() { "$NODE" "$CLI" "$@"; }; ${script}`], { env }).ended;
}

eachServer((server) => {
  test('the summary names the way on for bytes in text, and rejects ends quietly in a pipe', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, Array(3000).fill('/9j/'));
    const { stdout, stderr } = await db.cli(['decode', ...CELLS]);
    expect(stdout).toMatch(/3,000 results are not text.*--into.*colcodec swap/);
    expect(stderr.match(/NOT_TEXT/g)).toHaveLength(3000);
    if (server.postgres) expect(stderr).not.toContain('utf8mb4');
    const piped = await shell(db, 'set -o pipefail; colcodec rejects --job 1 | head -1');
    expect([piped.code, piped.stdout.split('\n').length, piped.stderr]).toEqual([0, 2, '']);
  });

  test.runIf(server.mariadb)('printed commands carry the schema, and commands name their table', async () => {
    const db = await freshDatabase(server);
    const stage = await createDatabase(server.url);
    onTestFinished(stage.drop);
    await db.table('TEXT', ['own']);
    await db.encode();
    await queryOnce(
      stage.url,
      "CREATE TABLE u (id INT PRIMARY KEY, v TEXT) SELECT 1 AS id, '!' AS v UNION SELECT 2, 'Y2F0'",
    );
    const staged = { schema: stage.name, table: 'u' };
    await db.decode({ ...staged, batchRows: 1, ...interruptAfter(1) });
    const { message } = await db.encode(staged).catch((error) => error);
    const [, undo, resume] = /`(.*)`.*: (colcodec .*)$/.exec(message);
    const list = /colcodec rejects.*/.exec((await shell(db, resume)).stdout)[0];
    const { stdout } = await shell(db, `${list}; ${undo}; colcodec forget --job 1 --schema ${stage.name}`);
    expect(stdout).toMatch(/^u\.v id=1.*\nJob 1 on u undone: 1 cell restored.*\nJob 1 on u forgotten/);
    expect([await db.values(), await listJobs(db.knex)]).toMatchObject([['b3du'], [{ status: 'done' }]]);
  });
}, ordinary);
