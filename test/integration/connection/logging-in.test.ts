/** Where a password comes from when the URL has none, and what a failed login says. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { CLI } from '../../../scripts/cli.js';
import { listenInFront } from '../../../scripts/faults/proxy.js';
import { findProgram } from '../../../scripts/servers/binaries.js';
import { withUrl } from '../../../scripts/servers/server.js';
import { configFromUrl, connect } from '../../../src/db/connect.js';
import { parseAddress } from '../../../src/db/connection/address.js';
import { mysqlSettings } from '../../../src/db/connection/mysql.js';
import { readOptionFile, withOptionFile } from '../../../src/db/connection/option-file.js';
import { cli, eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

function homeWith(text) {
  const home = temporaryFolder();
  writeFileSync(join(home, '.my.cnf'), text, { mode: 0o600 });
  return home;
}

/** Makes this the process's own `~/.my.cnf`, until the test ends. */
function useOptionFile(text) {
  vi.stubEnv('HOME', homeWith(text));
  onTestFinished(() => vi.unstubAllEnvs());
}

const printDefaults = findProgram('my_print_defaults');

test.runIf(printDefaults)("an option file is read as the server's own tool reads it", () => {
  const included = join(homeWith('[client]\nuser=included\n'), '.my.cnf');
  const values = [
    'a b',
    ' spaced ',
    '"a#b"',
    "'a\"b' # note",
    'a#b',
    'a=b',
    'a\\sb\\\\c\\q',
    '"é\\"x"',
    "it's",
    '""',
    'a;b',
  ];
  const lines = [
    '# note',
    '[mysqld]',
    'user=server',
    '[Client] # note',
    '; note',
    ...values.map((v) => `password = ${v}`),
  ];
  const file = join(homeWith([...lines, `!include ${included}`, 'port=1', ''].join('\r\n')), '.my.cnf');
  const expected = execFileSync(printDefaults, [`--defaults-file=${file}`, 'client'], { encoding: 'utf8' });
  const found = readOptionFile(file).map(([name, value]) => `--${name}=${value}\n`);
  // MySQL's tool hides passwords.
  expect(expected.includes('*****') ? found.length : found.join('')).toEqual(
    expected.includes('*****') ? 13 : expected,
  );
});

test.each([
  ['mysql:///shop', 'file', ['host=h', 'port=2', 'ssl-mode=REQUIRED']],
  ['mysql://own@there/shop', 'own', ['ssl-mode=REQUIRED']],
  ['mysql:///shop?socket=/own&useSSL=false', 'file', ['socket=/own', 'useSSL=false']],
])('%s takes from an option file only what it leaves open', (url, user, parameters) => {
  useOptionFile('\ufeff[client]\nuser=file\nhost=h\nport=2\nsocket=/s\nssl-mode=REQUIRED\nno-beep\n');
  const address = withOptionFile(parseAddress(url));
  expect([address.user, address.parameters.map((pair) => pair.join('='))]).toEqual([user, parameters]);
});

test('protocol=tcp sets the socket aside, tuning TLS does not ask for it, and a fault names the file', () => {
  const read = (lines) => {
    useOptionFile(`[mysql]\n${lines}`);
    return withOptionFile(parseAddress('mysql:///shop'));
  };
  expect(read('pass=a\nprotocol=TCP\nport=2\nsocket=/s\ntls-version=TLSv1.3\nssl-ca=')).toMatchObject({
    password: 'a',
    parameters: [['port', '2']],
  });
  expect(() => read('ssl-capath=/a')).toThrow('In ~/.my.cnf: The parameter ssl-capath');
});

const CHECKED = [{ rejectUnauthorized: true, verifyIdentity: true }];

test.each([
  ['ssl-mode=VERIFY_IDENTITY', 'ssl-ca=package.json', CHECKED],
  ['ssl_mode=VERIFY_IDENTITY', 'tls-version=TLSv1.3', CHECKED],
  ['enable-ssl-verify-server-cert', '', CHECKED],
  ['enable-ssl', '', CHECKED],
  ['skip-ssl-verify-server-cert', 'ssl=true', CHECKED],
  ['skip-ssl', 'ssl-mode=VERIFY_IDENTITY', CHECKED],
  ['ssl-mode=PREFERRED', 'ssl-ca=package.json', [{ rejectUnauthorized: true }]],
  ['ssl-mode=VERIFY_IDENTITY', 'ssl-mode=REQUIRED', [{ rejectUnauthorized: false }]],
  ['ssl\nssl-verify-server-cert\nssl-ca=package.json', 'ssl-mode=REQUIRED', [{ rejectUnauthorized: false }]],
  ['ssl-ca=package.json', 'ssl-mode=VERIFY_CA', [{ rejectUnauthorized: true, verifyIdentity: false }]],
  ['ssl-mode=VERIFY_IDENTITY', 'useSSL=false', [false]],
])('%j in the file and ?%s: TLS is weakened only by a URL that says so', (line, search, tls) => {
  useOptionFile(`[client]\n${line}\n`);
  const { route } = mysqlSettings(withOptionFile(parseAddress(`mysql://u@db.test/shop?${search}`)));
  expect(route.candidates).toMatchObject([{ tls }]);
});

test("the file's way to the server's public key is taken, and another user's password is not", () => {
  useOptionFile('[client]\nuser=root\npassword=a\nget-server-public-key\n');
  vi.stubEnv('MYSQL_PWD', '');
  const read = (url) => mysqlSettings(withOptionFile(parseAddress(url)));
  expect(read('mysql://root@db.test/')).toMatchObject({ password: 'a', allowPublicKeyRetrieval: true });
  expect(['mysql://app@db.test/', 'mysql://db.test/?user=app'].map((url) => read(url).password)).toEqual([
    undefined,
    undefined,
  ]);
});

test("Cloud SQL's unix_sock is honoured, and another way to name the place is refused", async () => {
  const { route } = (
    await configFromUrl('postgresql+pg8000://u:p@/d?unix_sock=/cloudsql/a:b:c/.s.PGSQL.5432')
  ).connection;
  expect(route.candidates).toMatchObject([{ settings: { host: '/cloudsql/a:b:c', port: 5432 } }]);
  await expect(configFromUrl('jdbc:mysql:///d?cloudSqlInstance=a:b:c')).rejects.toThrow(
    "does not read the URL's cloudSqlInstance",
  );
  await expect(configFromUrl('postgres:///d?unix_socket=/own')).rejects.toThrow(
    "does not read the URL's unix_socket",
  );
});

eachServer((server) => {
  async function withoutPassword() {
    const db = await freshDatabase(server);
    return { url: withUrl(db.url, { password: '' }), password: new URL(db.url).password };
  }

  test.runIf(server.mariadb)('the password comes from ~/.my.cnf, or else from MYSQL_PWD', async () => {
    const { url, password } = await withoutPassword();
    const status = async (file, MYSQL_PWD) =>
      (await cli(['status', '--url', url], { env: { HOME: homeWith(file), MYSQL_PWD } })).code;
    expect([
      await status(`[client]\npassword="${password}"`, 'wrong'),
      await status('', password),
      await status('', ''),
    ]).toEqual([0, 0, 1]);
  });

  /** A way to the server that counts the connections made through it. */
  async function countingLogins(url) {
    const link = { logins: 0 };
    const proxy = await listenInFront(url, (client, upstream) => {
      link.logins++;
      client.pipe(upstream).pipe(client);
    });
    onTestFinished(() => proxy.close());
    return Object.assign(link, { url: proxy.url });
  }

  test.runIf(server.mariadb)(
    'a wrong stored password costs two failed logins, and not the three that can lock an account',
    async () => {
      const link = await countingLogins((await withoutPassword()).url);
      const env = { HOME: homeWith('[client]\npassword=CANARY') };
      const { code, stderr } = await cli(['status', '--url', link.url], { env });
      expect([code, stderr, link.logins]).toEqual([1, expect.stringContaining('~/.my.cnf'), 2]);
      expect(stderr).not.toContain('CANARY');
    },
  );

  // util-linux's `script` gives a command a terminal.
  describe.runIf(process.platform === 'linux' && findProgram('script'))('on a terminal', () => {
    async function typeAtPrompt(url, keys, optionFile = '') {
      const command = `exec '${process.execPath}' '${CLI}' status --url '${url}'`;
      const child = spawn('script', ['-qec', command, '/dev/null'], {
        env: { PATH: process.env.PATH, HOME: homeWith(optionFile) },
      });
      let shown = '';
      child.stdout.on('data', (data) => {
        shown += data;
        if (shown.endsWith('Password for the database: ')) child.stdin.write(keys);
      });
      const [code] = await once(child, 'close');
      return [code, shown.split(/[\r\n]+/)];
    }

    test('it is asked for, and not shown', async () => {
      const { url, password } = await withoutPassword();
      expect(await typeAtPrompt(url, `${password}\r`)).toEqual([
        0,
        ['Password for the database: ', 'There are no jobs.', ''],
      ]);
    });

    test.runIf(server.mariadb)(
      'a wrong stored password and a typing slip are two failed logins',
      async () => {
        const link = await countingLogins((await withoutPassword()).url);
        const [code] = await typeAtPrompt(link.url, 'slip\r', '[client]\npassword=wrong');
        expect([code, link.logins]).toEqual([1, 2]);
      },
    );

    test('Ctrl-C at the question ends the command as SIGINT does', async () => {
      const { url } = await withoutPassword();
      expect(await typeAtPrompt(url, 'half\x03')).toEqual([130, ['Password for the database: ', '']]);
    });
  });

  test.runIf(server.postgres && !server.pooled)(
    'a setting that the server turns down at login is named',
    async () => {
      const url = withUrl(server.url, { search: 'options=-c%20work_mem%3Dplenty' });
      expect(await cli(['status', '--url', url])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('"work_mem": "plenty"'),
      });
    },
  );

  test("a pooler's reason for turning down a login is shown", async () => {
    const said = 'Tenant or user not found';
    const body = Buffer.from(
      server.mariadb ? `\xff\x29\x23#HY000${said}` : `SFATAL\0CXX000\0M${said}\0\0`,
      'latin1',
    );
    const head = Buffer.from(server.mariadb ? [body.length, 0, 0, 2] : [0x45, 0, 0, 0, body.length + 4]);
    const proxy = await listenInFront(server.url, (client, upstream) => {
      upstream.pipe(client);
      client.once('data', () => client.write(Buffer.concat([head, body])));
    });
    onTestFinished(() => proxy.close());
    expect(await cli(['status', '--url', proxy.url])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(said),
    });
  });

  test.each([0, 300])(
    "connect_timeout=%i waits as long as it says, and is not cut short by Knex's pool",
    async (seconds) => {
      // A server that answers only when the test lets it.
      let arrive;
      const arrival = new Promise((resolve) => (arrive = resolve));
      const proxy = await listenInFront(server.url, (...ends) => arrive(ends));
      onTestFinished(() => proxy.close());
      const knex = await connect(
        `${proxy.url}${proxy.url.includes('?') ? '&' : '?'}connect_timeout=${seconds}`,
      );
      onTestFinished(() => knex.destroy());
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      onTestFinished(() => vi.useRealTimers());
      const answer = knex.raw('SELECT 1').then(() => 'answered', String);
      const [client, upstream] = await arrival;
      await vi.advanceTimersByTimeAsync(200_000);
      vi.useRealTimers();
      client.pipe(upstream).pipe(client);
      expect(await answer).toBe('answered');
    },
  );
}, ordinary);
