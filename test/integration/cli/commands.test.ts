import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, startCli, startProcess } from '../../../scripts/cli.js';
import { waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { cli, eachServer, freshDatabase, networked } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const CELLS = ['--table', 't', '--column', 'v'];

test('the demo needs no server', async () => {
  const { code, stdout, stderr } = await cli(['demo'], { cwd: temporaryFolder() });
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/colcodec scan.*Dry run.*1,996 cells converted, 4 rejected.*0 mismatches/s),
  ]);
  expect(stderr).toContain(
    'warn  attachments.body id=137: bad base64 at position 4 [MALFORMED]. Try --repair data-uri',
  );
});

test('the help says what is required, the choices and the defaults', async () => {
  const { stdout } = await cli(['decode', '--help']);
  expect(stdout).toMatch(/--table .*\[required\]/);
  expect(stdout).toMatch(/--on-bad-row .*\[keep \| null \| stop;\s+default:\s+keep\]/);
  expect(stdout).toMatch(/--workers .*\[default: 2\]/);
});

test.each([
  [[], /Name a command/],
  [['decod'], /Did you mean decode/],
  [['decode', '--table', 't'], /Missing required argument: column/],
  [['decode', ...CELLS, '--colour'], /Unknown argument: colour/],
  [['decode', ...CELLS, '--table', 'u'], /--table is given more than once/],
  [['decode', ...CELLS, '--sleep', '5'], /--sleep takes a duration/],
  [['decode', ...CELLS, '--batch-bytes', 'lots'], /--batch-bytes takes a size/],
  [['decode', ...CELLS, '--codec', 'rot13'], /--codec takes one of base64, /],
  [['decode', ...CELLS, '--repair', 'pading', '--url', 'mysql://db.invalid/x'], /repair: must be among: bom/],
  [['decode', ...CELLS, '--shard', '0/2', '--url', 'mysql://db.invalid/x'], /shard/],
  [
    ['encode', ...CELLS, '--codec', 'hex', '--wrap', '9', '--url', 'mysql://db.invalid/x'],
    /hex has no lines/,
  ],
  [['decode', ...CELLS], /No database is named/],
  [['status', '--url', 'oracle://u:CANARY@db.invalid/x'], /must start with mysql/],
  [['status', '--url', 'mysql://u:CANARY#1@db.invalid/x'], /Percent-encode/],
  [['status', 'mysql://u:CANARY@db.invalid/x'], /A URL was given in place of a job file/],
  [['status', '--knexfile', 'missing.js'], /no knexfile at missing.js/],
  [['verify', '--table', 't'], /give --column, --into, --direction/],
  [['swap'], /Name a step/],
])('%j is refused in one line', async (args, message) => {
  const { code, stdout, stderr } = await cli(args, { cwd: temporaryFolder() });
  expect({ code, stdout, lines: stderr.split('\n') }).toEqual({
    code: 2,
    stdout: '',
    lines: [expect.stringMatching(message), ''],
  });
  expect(stderr).not.toContain('CANARY');
});

test('an embedded database in a folder keeps its jobs, and lets one process in', async () => {
  const directory = join(temporaryFolder(), 'data');
  const url = `pglite:${directory}`;
  const script = `import('${new URL('../../../dist/src/db/connect.js', import.meta.url)}').then(async ({ connect }) => {
    const knex = await connect(${JSON.stringify(url)});
    await knex.raw("CREATE TABLE t AS SELECT 1 AS id, 'Y2F0' AS v");
    await knex.raw('ALTER TABLE t ADD PRIMARY KEY (id)');
    await knex.destroy();
  })`;
  expect((await startProcess(process.execPath, ['-e', script]).ended).code).toBe(0);
  expect((await cli(['decode', ...CELLS, '--url', url, '--json'])).json).toMatchObject({
    converted: 1,
    alreadyDone: false,
  });
  expect((await cli(['decode', ...CELLS, '--url', url, '--json'])).json).toMatchObject({ alreadyDone: true });
  writeFileSync(join(`${directory}.lock`, String(process.pid)), '');
  expect(await cli(['status', '--url', url])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(`Process ${process.pid} has`),
  });
});

/** The CLI is the same on all servers, so one of each family is enough. */
const seen = new Set();
const oneOfEach = (server) => networked(server) && !seen.has(server.family) && seen.add(server.family);

eachServer((server) => {
  test('--json, the exit codes and the ledger commands', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['b2s=', 'not base64!']);
    expect(await db.cli(['decode', ...CELLS, '--dry-run', '--json'])).toMatchObject({
      code: 3,
      json: { job: null, rejected: 1 },
    });
    expect(await db.cli(['decode', ...CELLS, '--on-bad-row', 'stop', '--json'])).toMatchObject({
      code: 1,
      json: { job: '1', status: 'failed', error: { code: 'BAD_ROW' } },
    });
    expect(await db.cli(['encode', ...CELLS, '--json'])).toMatchObject({
      code: 2,
      json: { status: 'refused' },
      lines: [{ level: 'error', code: 'JOB_CONFLICT' }],
    });
    expect(await db.cli(['decode', ...CELLS, '--json'])).toMatchObject({
      code: 3,
      json: { job: '1', status: 'done', converted: 1, rejected: 1 },
      warnings: [
        {
          level: 'warn',
          code: 'MALFORMED',
          table: 't',
          column: 'v',
          key: { id: '2' },
          position: 10,
          serverCode: 1958,
        },
      ],
    });
    expect((await db.cli(['status'])).stdout).toMatch(/1 +decode +t\.v +done +1 +1/);
    expect(await db.cli(['rejects', '--job', '1', '--json'])).toMatchObject({
      code: 0,
      json: { job: '1', rejects: [{ key: { id: '2' } }] },
    });
    expect(await db.cli(['undo', '--job', '1'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('1 cell restored'),
    });
    expect((await db.cli(['forget', '--job', '1'])).code).toBe(0);
    expect((await db.cli(['rejects', '--job', '1', '--json'])).json.error.code).toBe('NO_JOB');
  });

  test.skipIf(server.peerUrl)('verify, parity and swap from the command line', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0'], "d VARCHAR(9) DEFAULT 'cut'");
    expect(await db.cli(['verify', ...CELLS, '--into', 'd', '--direction', 'decode'])).toMatchObject({
      code: 3,
      stdout: '1 cell checked: 1 mismatch.\n',
    });
    expect(await db.cli(['parity', ...CELLS])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(server.version),
    });
    expect(await db.cli(['swap', 'start', ...CELLS, '--direction', 'decode'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('swap complete --job 1'),
    });
    expect((await db.cli(['swap', 'complete', '--job', '1', '--json'])).json).toMatchObject({
      phase: 'done',
    });
    expect((await db.cli(['swap', 'abort', '--job', '1'])).code).toBe(2);
  });

  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ])('%s stops cleanly with %i, and the same command resumes', async (signal, code) => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(20).fill('cat'));
    const args = ['encode', ...CELLS, '--batch-rows', '1', '--json', '--url', db.url];
    const { child, ended } = startCli([...args, '--sleep', '1m']);
    await waitUntil('the first batch', async () => (await db.values())[0] === 'Y2F0');
    child.kill(signal);
    expect(await ended).toMatchObject({
      code,
      stdout: expect.stringContaining('"status":"interrupted","converted":1,'),
    });
    expect(await cli(args)).toMatchObject({ code: 0, json: { job: '1', converted: 20 } });
  });

  test('a wrong password, table or column gets one line', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', []);
    const wrong = await cli(['decode', ...CELLS, '--url', withUrl(db.url, { password: 'CANARY' })]);
    expect(wrong).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error .*(denied|failed).*\n$/) });
    expect(wrong.stderr).not.toContain('CANARY');
    expect(await db.cli(['decode', '--table', 'x', '--column', 'v'])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^error There is no table x.*\n$/),
    });
  });

  test("scan's command runs in a shell as printed, and names stay text in the log", async () => {
    const db = await freshDatabase(server);
    const name = server.mariadb ? "`-it's $HOME`" : '"-it\'s $HOME"';
    await db.sql(`CREATE TABLE ${name} (id VARCHAR(20) PRIMARY KEY, ${name} TEXT)`);
    await db.knex.raw(`INSERT INTO ${name} VALUES ('a', 'SGVsbG8sIHdvcmxk'), (?, '!')`, ['x\n\x1b[2Jwarn']);
    const [, { next }] = (await db.cli(['scan', '--json'])).json.columns;
    const { code, stderr } = await startProcess(
      'sh',
      ['-c', next.replace('colcodec', `"${process.execPath}" "${CLI}"`)],
      { env: { DATABASE_URL: db.url } },
    ).ended;
    expect([code, stderr.split('\n').filter((line) => line.includes('warn'))]).toEqual([
      3,
      [expect.stringContaining('-it\'s $HOME id="x\\n\\u001b[2Jwarn"')],
    ]);
  });

  test('each form of knexfile connects', async () => {
    const db = await freshDatabase(server);
    const { hostname: host, port, username: user, password } = new URL(db.url);
    const client = server.mariadb ? 'mysql' : 'postgresql';
    const config = JSON.stringify({ client, connection: { host, port, user, password, database: db.name } });
    const byUrl = JSON.stringify({ client, connection: db.url });
    for (const [name, text, ...args] of [
      ['knexfile.ts', `const config: object = { development: ${config} }; export default config;`],
      ['knexfile.js', `module.exports = ${byUrl};`],
      [
        'knexfile.cjs',
        `module.exports = async () => ({ development: {}, staging: ${config} });`,
        '--env',
        'staging',
      ],
      [
        'knexfile.mjs',
        `export const development = { client: '${client}', connection: async () => (${config}).connection };`,
      ],
    ]) {
      const cwd = join(temporaryFolder(), 'app');
      mkdirSync(cwd);
      writeFileSync(join(cwd, name), text);
      expect(await cli(['status', ...args], { cwd, env: { NODE_ENV: 'development' } }), name).toMatchObject({
        code: 0,
        stdout: 'There are no jobs.\n',
      });
      if (args.length > 0)
        expect((await cli(['status', '--knexfile', join(cwd, name), '--env', 'prod'])).stderr).toContain(
          '--env: development, staging',
        );
    }
  });
}, oneOfEach);
