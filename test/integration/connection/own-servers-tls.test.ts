import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { startPrivate } from '../../../scripts/servers/private.js';
import { freePort } from '../../../scripts/servers/process.js';
import { query, queryOnce, QUICK, withUrl } from '../../../scripts/servers/server.js';
import { connect } from '../../../src/db/connect.js';
import { encodeColumn, listJobs } from '../../../src/index.js';
import { makeCertificates } from '../../support/certificates.js';
import { cli, mariadbProgram } from '../../support/databases.js';

const binaries = inject('binaries');
let folder, file;
beforeAll(() => void (file = makeCertificates((folder = mkdtempSync(join(tmpdir(), 'colcodec-tls-'))))));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** `tls` or `plain` as the server sees it, or else the error's message. `{name}` stands for that file's path. */
async function outcome(url, parameters, changes = {}) {
  let knex;
  try {
    const given =
      typeof url === 'string' &&
      `${withUrl(url, changes)}${url.includes('?') ? '&' : '?'}${parameters.replace(/\{([\w.-]+)\}/g, (_, name) => file(name))}`;
    knex = await connect(given || url);
    await listJobs(knex);
    const [row] = await query(
      knex,
      knex.client.driverName === 'pg'
        ? 'SELECT cipher AS "Value" FROM pg_stat_ssl WHERE pid = pg_backend_pid()'
        : "SHOW SESSION STATUS LIKE 'Ssl_cipher'",
    );
    return row.Value ? 'tls' : 'plain';
  } catch (error) {
    return error.message;
  } finally {
    await knex?.destroy();
  }
}

const BY_NAME = { hostname: 'localhost' };
const NO_TLS = /TLS was asked for, and the server does not offer it/;

/** Starts a server with TLS and one without, each with a database `shop`. */
function twoServers(family, tlsArguments) {
  const urls = {};
  const started = [];
  beforeAll(async () => {
    for (const [name, args] of Object.entries({
      secure: tlsArguments(),
      plain: family === 'mariadb' ? ['--skip-ssl'] : [],
    })) {
      const server = await startPrivate(family, binaries[family], [...QUICK[family], ...args]);
      started.push(server);
      await queryOnce(server.url, 'CREATE DATABASE shop');
      urls[name] = withUrl(server.url, { pathname: 'shop' });
      urls[`${name}Folder`] = server.directory;
    }
  });
  afterAll(() => Promise.all(started.map((server) => server.stop())));
  return urls;
}

async function expectWholeJob(url) {
  await queryOnce(url, 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
  await queryOnce(url, `INSERT INTO t VALUES (1, 'cat'), (2, REPEAT('cat', 9000))`);
  const knex = await connect(url);
  await encodeColumn(knex, { table: 't', column: 'v', wrap: 0 }).finally(() => knex.destroy());
  expect(await queryOnce(url, 'SELECT v FROM t ORDER BY id')).toEqual([
    { v: 'Y2F0' },
    { v: 'Y2F0'.repeat(9000) },
  ]);
}

describe.runIf(mariadbProgram)('MariaDB with TLS', () => {
  const urls = twoServers('mariadb', () => [
    `--ssl-ca=${file('ca.pem')}`,
    `--ssl-cert=${file('server.pem')}`,
    `--ssl-key=${file('server.key')}`,
  ]);
  // MariaDB 10.0's own TLS library has no version that Node takes.
  const modern = async ({ skip }) =>
    /^10\.0\./.test((await queryOnce(urls.plain, 'SELECT version() AS v'))[0].v) && skip();
  const UNKNOWN = /self.signed.*ssl-ca=FILE.*ssl-mode=REQUIRED/;
  const WRONG_NAME = /does not match.*ssl-mode=VERIFY_CA/;

  test.for([
    ['', 'plain', 'plain'],
    ['ssl-mode=DISABLED', 'plain', 'plain'],
    ['useSSL=false&verifyServerCertificate=false', 'plain', 'plain'],
    ['ssl-mode=PREFERRED', 'tls', 'plain'],
    ['tls=preferred', 'tls', 'plain'],
    ['ssl-mode=REQUIRED', 'tls'],
    ['sslMode=required', 'tls'],
    ['sslmode=require', 'tls'],
    ['useSSL=true', 'tls'],
    ['tls=skip-verify', 'tls'],
    ['sslaccept=accept_invalid_certs', 'tls'],
    ['ssl={"rejectUnauthorized":false}', 'tls'],
    ['ssl-ca={ca.pem}', 'tls'],
    ['ssl-mode=VERIFY_CA&ssl-ca={ca.pem}', 'tls'],
    ['ssl-mode=VERIFY_CA&ssl-ca={other-ca.pem}', UNKNOWN],
    ['ssl-mode=VERIFY_IDENTITY', UNKNOWN],
    ['useSSL=true&verifyServerCertificate=true', UNKNOWN],
    ['sslaccept=strict', UNKNOWN],
    ['tls=true', UNKNOWN],
    ['ssl=true', UNKNOWN],
    ['ssl={}', UNKNOWN],
    ['ssl=Amazon%20RDS', UNKNOWN],
    ['ssl={"rejectUnauthorized":false}&ssl-mode=VERIFY_IDENTITY', UNKNOWN],
    ['ssl-mode=VERIFY_IDENTITY&ssl-ca={ca.pem}', WRONG_NAME],
    ['sslaccept=strict&sslcert={ca.pem}', WRONG_NAME],
    ['ssl=true&ssl-ca={ca.pem}', WRONG_NAME],
  ])('?%s', async ([parameters, secure, plain = NO_TLS], context) => {
    expect(await outcome(urls.plain, parameters)).toMatch(plain);
    await modern(context);
    expect(await outcome(urls.secure, parameters)).toMatch(secure);
  });

  test("MySQL's JDBC URL prefers TLS, and MariaDB's does not", async (context) => {
    expect(await outcome(`jdbc:${urls.plain}`, '')).toBe('plain');
    await modern(context);
    expect(await outcome(`jdbc:${urls.secure}`, '')).toBe('tls');
    expect(await outcome(`jdbc:${urls.secure}`, 'useSSL=false')).toBe('plain');
    expect(await outcome(`jdbc:${urls.secure.replace('mysql', 'mariadb')}`, '')).toBe('plain');
  });

  test('the right name passes, a client proves itself, and a job runs', async (context) => {
    await modern(context);
    for (const parameters of [
      'ssl-mode=VERIFY_IDENTITY&ssl-ca={ca.pem}',
      'sslaccept=strict&sslcert={ca.pem}',
    ])
      expect(await outcome(urls.secure, parameters, BY_NAME)).toBe('tls');
    await queryOnce(urls.secure, "GRANT ALL ON shop.* TO proven IDENTIFIED BY 'pw' REQUIRE X509");
    const as = 'user=proven&password=pw&ssl-mode=REQUIRED';
    expect(await outcome(urls.secure, as)).toMatch(/Access denied.*Check the user name/);
    expect(await outcome(urls.secure, `${as}&ssl-cert={client.pem}&ssl-key={client.key}`)).toBe('tls');
    expect(await outcome(urls.secure, `${as}&sslidentity={client.p12}&sslpassword=opens`)).toBe('tls');
    await expectWholeJob(`${urls.secure}?ssl-mode=REQUIRED`);
  });

  test("a knexfile's URL is read as any other", async (context) => {
    await modern(context);
    const knexfile = (name, connection) => {
      writeFileSync(file(name), `module.exports = { client: 'mysql2', connection: ${connection} }`);
      return { knexfile: file(name) };
    };
    const url = JSON.stringify(`${urls.secure}?ssl-mode=REQUIRED`);
    for (const [i, connection] of [url, `{ uri: ${url} }`, `async () => ({ uri: ${url} })`].entries())
      expect(await outcome(knexfile(`${i}.cjs`, connection))).toBe('tls');
    const strict = `{ uri: '${urls.secure}?ssl-mode=VERIFY_IDENTITY', ssl: { rejectUnauthorized: false } }`;
    expect(await outcome(knexfile('strict.cjs', strict))).toMatch(UNKNOWN);
    expect(await outcome(knexfile('odd.cjs', `{ uri: '${urls.secure}', sslmode: 'require' }`))).toMatch(
      /would ignore.*sslmode/,
    );
  });

  test('a server that insists on TLS gives a hint', async ({ skip }) => {
    await queryOnce(urls.secure, 'SET GLOBAL require_secure_transport = 1').catch(() => skip());
    expect(await outcome(urls.secure, '')).toMatch(/ssl-mode=REQUIRED/);
    await queryOnce(`${urls.secure}?ssl-mode=REQUIRED`, 'SET GLOBAL require_secure_transport = 0');
  });
});

describe.skipIf(!binaries.postgres)('PostgreSQL with TLS', () => {
  const urls = twoServers('postgres', () => {
    const rules = [
      'hostssl all proven all cert map=client',
      'host all proven all reject',
      'hostnossl all only_tls all reject',
      'host all trusted all trust',
      'host all all all md5',
      'local all all md5',
    ];
    writeFileSync(file('hba'), `${rules.join('\n')}\n`);
    writeFileSync(file('ident'), 'client client proven\n');
    const settings = {
      ssl: 'on',
      ssl_cert_file: file('server.pem'),
      ssl_key_file: file('server.key'),
      ssl_ca_file: file('ca.pem'),
      hba_file: file('hba'),
      ident_file: file('ident'),
      password_encryption: 'scram-sha-256',
    };
    return Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  });
  beforeAll(async () => {
    for (const user of ['proven', 'only_tls', 'trusted', 'scram'])
      await queryOnce(urls.secure, `CREATE USER ${user} PASSWORD 'pw'`);
  });
  const UNKNOWN = /self.signed.*sslrootcert=FILE.*sslmode=no-verify/;

  test.each([
    ['', 'plain', 'plain'],
    ['sslmode=disable', 'plain', 'plain'],
    ['sslmode=allow', 'plain', 'plain'],
    ['sslmode=prefer', 'tls', 'plain'],
    ['sslmode=no-verify', 'tls', NO_TLS],
    ['sslmode=require&uselibpqcompat=true', 'tls', NO_TLS],
    ['sslmode=require&sslaccept=accept_invalid_certs', 'tls', NO_TLS],
    ['ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory', 'tls', NO_TLS],
    ['sslmode=require', UNKNOWN, NO_TLS],
    ['ssl=true', UNKNOWN, NO_TLS],
    ['ssl=true&sslrootcert={ca.pem}', /does not match/, NO_TLS],
    ['sslrootcert=system', UNKNOWN, NO_TLS],
    ['sslmode=require&sslrootcert={ca.pem}', 'tls', NO_TLS],
    ['sslmode=verify-ca&sslrootcert={ca.pem}', 'tls', NO_TLS],
    ['sslmode=verify-ca&sslrootcert={other-ca.pem}', UNKNOWN, NO_TLS],
    ['sslmode=verify-full&sslrootcert={ca.pem}', /does not match.*sslmode=verify-ca/, NO_TLS],
  ])('?%s', async (parameters, secure, plain) => {
    expect(await outcome(urls.secure, parameters)).toMatch(secure);
    expect(await outcome(urls.plain, parameters)).toMatch(plain);
  });

  test('the right name passes, a client proves itself, and a job runs', async () => {
    expect(await outcome(urls.secure, 'sslmode=verify-full&sslrootcert={ca.pem}', BY_NAME)).toBe('tls');
    expect(
      await outcome(urls.secure, 'user=proven&sslmode=no-verify&sslcert={client.pem}&sslkey={client.key}'),
    ).toBe('tls');
    expect(await outcome(urls.secure, 'user=only_tls&password=pw')).toBe('tls');
    expect(await outcome(urls.secure, 'user=only_tls&password=pw&sslmode=disable')).toMatch(
      /pg_hba.*sslmode=require/,
    );
    await expectWholeJob(`${urls.secure}?sslmode=no-verify`);
  });

  test("libpq's variables count, and so do the system's authorities", async () => {
    const status = (url, env) => cli(['status', '--url', url], { env });
    const url = `${withUrl(urls.secure, BY_NAME)}?sslrootcert=system`;
    expect(await status(url, { SSL_CERT_FILE: file('ca.pem') })).toMatchObject({ code: 0 });
    expect(await status(urls.plain, { PGSSLMODE: 'require' })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(NO_TLS),
    });
  });

  test('channel_binding=require is met or refused', async () => {
    const bound = 'sslmode=no-verify&channel_binding=require';
    expect(await outcome(urls.secure, `${bound}&user=scram&password=pw`)).toBe('tls');
    // The first has an MD5 password.
    for (const account of ['', '&user=trusted'])
      expect(await outcome(urls.secure, bound + account)).toMatch(/did not bind the login/);
    expect(await outcome(urls.plain, 'channel_binding=require')).toMatch(NO_TLS);
  });

  test('several hosts are tried in turn, for the role that is asked for', async () => {
    const [secure, plain] = [urls.secure, urls.plain].map((url) => new URL(url));
    await queryOnce(urls.plain, "CREATE USER scram PASSWORD 'pw'");
    await queryOnce(urls.plain, 'ALTER USER scram SET default_transaction_read_only = on');
    const url = `postgres://scram:pw@127.0.0.1:${await freePort()},${plain.host},${secure.host}/shop`;
    const portOf = async (parameters) => (await queryOnce(`${url}?${parameters}`, 'SHOW port'))[0].port;
    expect(await portOf('')).toBe(plain.port);
    expect(await portOf('target_session_attrs=read-write')).toBe(secure.port);
    expect(await portOf('target_session_attrs=prefer-standby')).toBe(plain.port);
    await expect(portOf('target_session_attrs=standby')).rejects.toThrow('not standby');
    const socket = `host=${urls.plainFolder} port=${plain.port} dbname=shop user=scram password='pw' sslmode=prefer`;
    expect(await queryOnce(socket, 'SELECT inet_server_port() AS port')).toEqual([{ port: null }]);
  });

  test('SCRAM with no password ends the process, and ~/.pgpass leaves the JSON whole', async () => {
    const args = ['status', '--json', '--url', withUrl(urls.secure, { username: 'scram', password: '' })];
    const env = { PGPASSFILE: file('pgpass'), PGPASSWORD: undefined };
    // A file that others can read is passed over, with a warning in plain text.
    writeFileSync(file('pgpass'), '*:*:*:scram:pw\n', { mode: 0o644 });
    expect(await cli(args, { env, timeout: 50_000, killSignal: 'SIGKILL' })).toMatchObject({
      code: 1,
      lines: [{ code: 'DRIVER' }, { message: expect.stringMatching(/asks for a password.*PGPASSWORD/) }],
    });
    rmSync(file('pgpass'));
    writeFileSync(file('pgpass'), '*:*:*:scram:pw\n', { mode: 0o600 });
    expect(await cli(args, { env })).toMatchObject({ code: 0, lines: [] });
  });
});
