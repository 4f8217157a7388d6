import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../../scripts/servers/process.js';
import { withUrl } from '../../../scripts/servers/server.js';
import { configFromUrl, connect } from '../../../src/db/connect.js';
import { connectFailure } from '../../../src/db/connection/failure.js';
import { settingsFromObject } from '../../../src/db/connection/settings.js';
import { parseColumn } from '../../../src/db/mariadb/catalog/columns.js';
import { mariadb } from '../../../src/db/mariadb/driver.js';
import { copyTables, encodeColumn, listJobs } from '../../../src/index.js';
import { cli, eachServer, freshDatabase, networked } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { followGuide } from '../../support/guide.js';

/** The driver's options for each host. Nothing connects. */
async function read(url) {
  const { route, ...common } = (await configFromUrl(url)).connection;
  return route.candidates.map(({ settings, tls }) => ({ ...common, ...settings, tls: tls.map(Boolean) }));
}

const ACCOUNT = { user: 'app', password: 'p@ss/+?', database: 'shop', host: '127.0.0.1', port: 1 };
const ESCAPED = 'app:p%40ss%2F+%3F@127.0.0.1:1/shop';

test.each([
  [`mysql://${ESCAPED}`],
  [`mariadb://${ESCAPED}?connection_limit=5&parseTime=true&cachePrepStmts=true&serverTimezone=UTC`],
  [` mysql+pymysql://${ESCAPED}?charset=latin1\n`],
  ['jdbc:mysql://127.0.0.1:1/shop?user=app&password=p@ss/%2B?&useSSL=false'],
  ['app:p@ss/+?@tcp(127.0.0.1:1)/shop?allowNativePasswords=true'],
  ['mysql://app:p@ss/+?@tcp(127.0.0.1:1)/shop'],
  [`postgresql://${ESCAPED}?pgbouncer=true&gssencmode=disable`],
  ['jdbc:postgresql://127.0.0.1:1/shop?user=app&password=p%40ss%2F%2B%3F'],
  ['postgres:///?host=127.0.0.1&port=1&dbname=shop&user=app&password=p@ss/+?'],
  ["host=127.0.0.1 port = 1 dbname=shop user=app password='p@ss/+?'"],
])('%j names its account and host', async (url) => {
  expect(await read(url)).toMatchObject([ACCOUNT]);
});

test.each([
  ['mysql://u@[::1]:1/d?timeout=5s', [{ host: '::1', port: 1, connectTimeout: 5000 }]],
  ['mysql://u@localhost/d?socket=/tmp/own.sock', [{ socketPath: '/tmp/own.sock' }]],
  ['mysql://u@(/tmp/own.sock)/d', [{ socketPath: '/tmp/own.sock', database: 'd' }]],
  ['u@unix(/tmp/own.sock)/d', [{ socketPath: '/tmp/own.sock', database: 'd' }]],
  ['postgres://u@%2Ftmp%2Fown/d', [{ host: '/tmp/own', tls: [false] }]],
  ['postgres://u@/d?host=/tmp/own&options=-c+jit%3Doff', [{ host: '/tmp/own', options: '-c jit=off' }]],
  [
    'postgres://u@127.0.0.1:1,[::1]:2/d?connect_timeout=3',
    [
      { port: 1, connectionTimeoutMillis: 3000 },
      { host: '::1', port: 2 },
    ],
  ],
  // As psql does, except on loopback.
  ['postgres://u@elsewhere/d', [{ tls: [true, false] }]],
])('%s', async (url, hosts) => {
  expect(await read(url)).toMatchObject(hosts);
});

test.each([
  ['mysql://app:1234?CANARY@127.0.0.1:1/db', /Percent-encode/],
  ['mysql://app:1234?a=CANARY@127.0.0.1:1/db', /Percent-encode/],
  ['postgres://app:p@ss?CANARY@127.0.0.1:1/db', /Percent-encode/],
  ['postgres://app:12/CANARY@127.0.0.1:1/db', /Percent-encode/],
  ['mysql://app:CANARY%@127.0.0.1:1/db', /Percent-encode/],
  ['postgres://127.0.0.1:1/db?pgbouncer=true?sslmode=verify-full', /& between/],
  ['mysql://127.0.0.1:1/db?user=l;password=CANARY', /& between/],
  ['postgres://127.0.0.1:1/db&sslpassword=CANARY', /& between/],
  ['mysql://app:CANARY', /Percent-encode/],
  ['host=127.0.0.1;password=CANARY', /must start with/],
  ['mysql://127.0.0.1:1/db?password=a&keyCANARY', /parameter number 2 may be about security/],
  ['mysql://127.0.0.1:1/db?ssl-mod=REQUIRED', /parameter ssl-mod may be about security/],
  ['mysql://127.0.0.1:1/db?trustCertificateKeyStoreUrl=file:a.jks', /may be about security/],
  ['mysql://127.0.0.1:1/db?tls=CANARY', /tls must be one of.*skip-verify/],
  ['mysql://127.0.0.1:1/db?ssl={CANARY', /not valid JSON/],
  ['mysql://127.0.0.1:1/db?useSSL=false&ssl-mode=REQUIRED', /both ask for TLS and turn it off/],
  ['postgres://127.0.0.1:1/db?sslmode=verify-full&sslmode=disable', /both ask for TLS and turn it off/],
  ['postgres://127.0.0.1:1/db?sslmode=', /sslmode must be one of/],
  ['postgres://127.0.0.1:1/db?sslrootcert=missing.pem', /sslrootcert cannot be read \(ENOENT\)/],
  ['postgres://127.0.0.1:1/db?gssencmode=require', /no GSSAPI/],
  ['postgres://127.0.0.1:1/db?require_auth=scram-sha-256', /cannot enforce require_auth/],
  ['postgres://127.0.0.1:1/db?service=shop', /does not read the URL's service/],
])('%s is refused', async (url, message) => {
  const error = await configFromUrl(url).catch((cause) => cause);
  expect(error).toMatchObject({ code: 'USAGE', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('CANARY');
});

// No MySQL 8 is at hand, so these are its errors as mysql2 delivers them.
test("MySQL's own failures are retried, or come with a hint", () => {
  const fromServer = (errno, text) =>
    Object.assign(new Error(text), { errno, sqlMessage: text, sqlState: 'HY000' });
  const hint = (error) => connectFailure(error, { client: { driverName: 'mysql2' } }, mariadb).message;
  expect(mariadb.rebuildError(fromServer(3101, 'Plugin instructed the server to rollback')).failure).toBe(
    'busy',
  );
  expect(hint(fromServer(3159, 'Connections are prohibited'))).toMatch(
    /insists on TLS: add ssl-mode=REQUIRED/,
  );
  expect(hint(Object.assign(new Error('No key'), { code: 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED' }))).toMatch(
    /caching_sha2_password.*ssl-mode=REQUIRED.*allowPublicKeyRetrieval=true/,
  );
});

test("MySQL's spelling of a TEXT's default is read, and no other expression", () => {
  const defaultOf = (COLUMN_DEFAULT) =>
    parseColumn(
      { product: 'MySQL' },
      {
        COLUMN_NAME: 'v',
        DATA_TYPE: 'text',
        COLUMN_TYPE: 'text',
        EXTRA: 'DEFAULT_GENERATED',
        COLUMN_DEFAULT,
      },
    ).default;
  const texts = ["_utf8mb4\\'\\'", "_latin1\\'a b\\'", "concat(_utf8mb4\\'a\\')", 'uuid()'];
  expect(texts.map(defaultOf)).toEqual(['', 'a b', null, null]);
});

test('docs/connecting.md shows what colcodec prints', () => followGuide('docs/connecting.md'));

test("a knexfile's options outrank its mysql2 URL, and heed libpq's variables", () => {
  const { route } = settingsFromObject('mysql', { uri: 'mysql://u@127.0.0.1:1/d', port: 2, ssl: true });
  expect(route.candidates).toMatchObject([{ settings: { port: 2 }, tls: [{}] }]);
  const options = { host: '127.0.0.1', port: 1 };
  expect(() => settingsFromObject('postgres', { ...options, ssl: 'require' })).toThrow(
    'true, false or an object',
  );
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('PGREQUIRESSL', '1');
  expect(settingsFromObject('postgres', options)).toMatchObject({
    connectionTimeoutMillis: 20_000,
    route: { candidates: [{ tls: [{ rejectUnauthorized: true }] }] },
  });
  vi.stubEnv('PGSERVICE', 'shop');
  expect(() => settingsFromObject('postgres', options)).toThrow('PGSERVICE');
});

async function opened(url) {
  const knex = await connect(url);
  onTestFinished(() => knex.destroy());
  return knex;
}

eachServer(
  (server) => {
    test('a failure to connect names the side, and what to try', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      const closed = await opened(withUrl(db.url, { port: String(await freePort()) }));
      const missing = await opened(withUrl(db.url, { pathname: `${db.name}_not` }));
      const job = { name: 'n', tables: [{ from: 't', to: 'u' }] };
      await expect(copyTables(closed, db.knex, job)).rejects.toThrow(
        /^No connection to the source: .*Check that the server is running/,
      );
      await expect(copyTables(db.knex, missing, job)).rejects.toThrow(
        /^No connection to the target: .*Check the database's name/,
      );
      await expect(db.encode({ replicas: [closed] })).rejects.toMatchObject({
        code: 'CONNECTION',
        message: expect.stringMatching(/^No connection to replica 1: /),
      });
      expect(await db.values()).toEqual(['cat']);
      const { code, stderr } = await db.cli([
        'encode',
        '--table',
        't',
        '--column',
        'v',
        '--replica',
        withUrl(db.url, { search: 'sslmod=1' }),
      ]);
      expect([code, stderr]).toEqual([2, expect.stringMatching(/replica 1: the URL's parameter sslmod/)]);
    });

    test.runIf(server.mariadb)('what a driver or a knexfile prints becomes JSON Lines', async () => {
      const db = await freshDatabase(server);
      const knexfile = join(temporaryFolder(), 'knexfile.cjs');
      writeFileSync(
        knexfile,
        `console.log('loading'); setInterval(() => {}, 1000); process.emitWarning('old');
        module.exports = { client: 'mysql2', connection: { uri: '${db.url}', colour: 'red' } }`,
      );
      const { code, lines } = await cli(['status', '--json', '--knexfile', knexfile]);
      expect(code).toBe(0);
      for (const word of ['loading', 'old', 'colour'])
        expect(lines).toContainEqual({
          level: 'info',
          code: 'DRIVER',
          message: expect.stringContaining(word),
        });
    });

    test.runIf(server.postgres).each(['schema=Tenant', 'currentSchema=nowhere,"Tenant"'])(
      '?%s chooses the table',
      async (parameter) => {
        const db = await freshDatabase(server);
        await db.table('TEXT', ['cat']);
        await db.sql(
          'CREATE SCHEMA "Tenant"',
          'CREATE TABLE "Tenant".t (LIKE t INCLUDING ALL)',
          `INSERT INTO "Tenant".t VALUES (1, 'dog')`,
        );
        const knex = await opened(`${db.url}?${parameter}`);
        await encodeColumn(knex, { table: 't', column: 'v' });
        expect([await db.values(), await db.values('v', 'utf8', 'Tenant.t')]).toEqual([['cat'], ['ZG9n']]);
        expect(await listJobs(knex)).toMatchObject([{ schema: 'Tenant' }]);
        await expect(
          encodeColumn(await opened(`${db.url}?schema=tenant`), { table: 't', column: 'v' }),
        ).rejects.toThrow('no table t in tenant');
      },
    );
  },
  (server) => networked(server) && !server.variant,
);
