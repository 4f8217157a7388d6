/** The packed product in an application that has drivers of its own. `npm run test:matrix` installs it. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startProcess } from '../../scripts/cli.js';
import { base64, eachServer, freshDatabase, ordinary } from '../support/databases.js';

const folder = process.env.COLCODEC_TEST_APPLICATION;
const installed = join(folder, 'node_modules/colcodec');
const WORDS = ['café', 'naïve', 'Zoë', 'plain', 'last'];

const node = (...args) => startProcess(process.execPath, args, { cwd: folder }).ended;
const colcodec = (...args) => node(join(installed, 'dist/src/cli/main.js'), ...args);
const manifestOf = (path) => JSON.parse(readFileSync(path, 'utf8'));

function saved(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

eachServer((server) => {
  const driver = server.mariadb ? 'mysql2' : 'pg';

  test("the library converts and undoes on the application's drivers", async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, WORDS.map(base64));
    const program = saved(
      'program.cjs',
      `const [client, url, name, options] = process.argv.slice(2);
      const knex = require('knex')({ client, connection: client === 'pg' ? url : { uri: url } });
      require('colcodec')[name](knex, JSON.parse(options)).finally(() => knex.destroy());`,
    );
    const call = (name, options) => node(program, driver, db.url, name, JSON.stringify(options));
    expect(await call('decodeColumn', { table: 't', column: 'v' })).toMatchObject({ code: 0 });
    expect(await db.values()).toEqual(WORDS);
    expect(await call('undoJob', { job: 1 })).toMatchObject({ code: 0 });
    expect(await db.values()).toEqual(WORDS.map(base64));
  });

  test('the CLI loads only the knex and the driver that it was released with', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, WORDS.map(base64));
    const spy = saved(
      'spy.cjs',
      "process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')));",
    );
    const args = ['decode', '--table', 't', '--column', 'v', '--url', db.url];
    const { code, stderr } = await node('--require', spy, join(installed, 'dist/src/cli/main.js'), ...args);
    expect([code, await db.values()]).toEqual([0, WORDS]);
    const { dependencies } = manifestOf(join(installed, 'package.json'));
    const versionsOf = (name) =>
      [...new Set(stderr.match(new RegExp(`^.*/node_modules/${name}/`, 'gm')))].map(
        (path) => manifestOf(join(path, 'package.json')).version,
      );
    // Its knex is in its bundle.
    expect([versionsOf('knex'), versionsOf(driver)]).toEqual([[], [dependencies[driver]]]);
  });
}, ordinary);

test('the CLI refuses a driver that an override has put in the place of its own', async () => {
  const own = join(installed, 'node_modules/mysql2/package.json');
  const path = existsSync(own) ? own : join(folder, 'node_modules/mysql2/package.json');
  const before = readFileSync(path, 'utf8');
  writeFileSync(path, JSON.stringify({ ...JSON.parse(before), version: '3.0.0' }));
  onTestFinished(() => writeFileSync(path, before));
  expect(await colcodec('status', '--url', 'mysql://app:pw@127.0.0.1:1/shop')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('an override in this project gives it 3.0.0'),
  });
});

test.each([
  ['cts', 'node16'],
  ['mts', 'node16'],
  ['mts', 'preserve'],
])("the types compile against the application's knex: .%s under %s", async (extension, module) => {
  const file = saved(
    `typed.${extension}`,
    `import type { Knex } from 'knex';
    import { ColcodecError, copyTables, decodeColumn, listJobs, type ConvertResult } from 'colcodec';
    import { toBase64 } from 'colcodec/codec';
    export async function up(knex: Knex, trx: Knex.Transaction): Promise<ConvertResult> {
      await copyTables(knex, trx, { name: toBase64('job'), include: '*' });
      // @ts-expect-error A URL is no Knex instance.
      await listJobs('mysql://').catch((error) => error instanceof ColcodecError);
      return decodeColumn(knex, { table: 't', column: 'v', replicas: [knex] });
    }`,
  );
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const flags = ['--noEmit', '--strict', '--target', 'es2022', '--types', 'node', '--module', module];
  const { stdout } = await node(tsc, ...flags, '--listFiles', file);
  expect(stdout).toContain('node_modules/colcodec/dist/');
  // The types of an old knex have errors of their own under a new TypeScript.
  expect(
    stdout.split('\n').filter((line) => /error TS/.test(line) && !line.startsWith('node_modules/knex/')),
  ).toEqual([]);
});
