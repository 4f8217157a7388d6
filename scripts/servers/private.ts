import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { findIn, isRoot } from './binaries.js';
import { queryOnce, waitUntil, type Family, type TestServer } from './server.js';

const run = promisify(execFile);

export interface PrivateServer extends TestServer {
  /** kill -9, and a start with crash recovery. */
  crash(): Promise<void>;
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

/** PostgreSQL does not run as root. */
const NOBODY = isRoot ? { uid: 65534, gid: 65534 } : {};

interface Launch {
  family: Family;
  binary: string;
  args: string[];
  directory: string;
  url: string;
}

function processesUnder(pid: number): Promise<number[]> {
  return run('pgrep', ['-P', String(pid)]).then(
    ({ stdout }) => stdout.split('\n').filter(Boolean).map(Number),
    () => [],
  );
}

function killIfAlive(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended by itself.
  }
}

async function launch({ family, binary, args, directory, url }: Launch): Promise<PrivateServer> {
  const log = join(directory, 'log');
  let child: ChildProcess;
  const running = (): boolean => child.exitCode === null && child.signalCode === null;
  const onExit = (): void => void child.kill(family === 'postgres' ? 'SIGQUIT' : 'SIGKILL');

  async function start(): Promise<void> {
    // PostgreSQL does not start while a killed process is still on its way out.
    for (let tries = 0; tries < 20; tries++) {
      const out = openSync(log, 'a');
      child = spawn(binary, args, {
        stdio: ['ignore', out, out],
        cwd: directory,
        ...(family === 'postgres' && NOBODY),
      });
      await waitUntil(`${binary} to start`, async () => !running() || queryOnce(url, 'SELECT 1'));
      if (running()) return;
      await new Promise((resolve) => setTimeout(resolve, 200));
    }
    throw new Error(`${binary} did not start:\n${readFileSync(log, 'utf8').slice(-2000)}`);
  }
  async function end(kill: () => unknown): Promise<void> {
    if (running()) await Promise.all([once(child, 'exit'), kill()]);
  }

  await start().catch((error: unknown) => {
    onExit();
    rmSync(directory, { recursive: true, force: true });
    throw error;
  });
  process.once('exit', onExit);
  return {
    family,
    url,
    owned: true,
    origin: 'a private instance',
    async crash() {
      const helpers = await processesUnder(child.pid as number);
      await end(() => [child.pid as number, ...helpers].forEach(killIfAlive));
      await start();
    },
    async stop() {
      await end(onExit);
      process.off('exit', onExit);
      rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

async function prepare(
  family: Family,
): Promise<{ directory: string; data: string; port: number; password: string }> {
  const directory = mkdtempSync(join(tmpdir(), `colcodec-${family}-`));
  if (family === 'postgres' && isRoot) chownSync(directory, 65534, 65534);
  return {
    directory,
    data: join(directory, 'data'),
    port: await freePort(),
    password: randomBytes(12).toString('hex'),
  };
}

async function startMariadb(binary: string, extra: string[]): Promise<PrivateServer> {
  const { directory, data, port, password } = await prepare('mariadb');
  const base = dirname(dirname(binary));
  const common = [
    '--no-defaults',
    `--basedir=${base}`,
    `--datadir=${data}`,
    `--tmpdir=${directory}`,
    `--secure-file-priv=${directory}`,
    ...(isRoot ? ['--user=root'] : []),
  ];
  const isMariadb = /mariadb/i.test((await run(binary, ['--version'])).stdout);
  const installer = findIn(
    [join(base, 'bin'), join(base, 'scripts')],
    'mariadb-install-db',
    'mysql_install_db',
  );
  mkdirSync(data);
  await (isMariadb && installer
    ? run(installer, [...common, '--force', '--skip-name-resolve'])
    : run(binary, [...common, '--initialize-insecure']));

  const init = join(directory, 'init.sql');
  const account = "'admin'@'127.0.0.1'";
  const statements = isMariadb
    ? [`GRANT ALL ON *.* TO ${account} IDENTIFIED BY '${password}' WITH GRANT OPTION`]
    : [
        `CREATE USER IF NOT EXISTS ${account} IDENTIFIED BY '${password}'`,
        `GRANT ALL ON *.* TO ${account} WITH GRANT OPTION`,
      ];
  // Old releases come with accounts that have no password.
  const cleanUp = isMariadb
    ? ["DELETE FROM mysql.user WHERE Host IN ('127.0.0.1', '::1') AND User = 'root'", 'FLUSH PRIVILEGES']
    : [];
  writeFileSync(
    init,
    ['SET sql_log_bin = 0', ...statements, ...cleanUp].map((statement) => `${statement};\n`).join(''),
  );
  const own = [
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    '--skip-name-resolve',
    `--socket=${directory}/socket`,
    `--pid-file=${directory}/pid`,
    `--init-file=${init}`,
  ];
  return launch({
    family: 'mariadb',
    binary,
    directory,
    args: [...common, ...own, ...extra],
    url: `mysql://admin:${password}@127.0.0.1:${port}/`,
  });
}

async function startPostgres(binary: string, extra: string[], primary?: string): Promise<PrivateServer> {
  const { directory, data, port, password: fresh } = await prepare('postgres');
  const password = primary ? new URL(primary).password : fresh;
  const tool = (name: string, args: string[]): Promise<unknown> =>
    run(join(dirname(binary), name), ['-D', data, '--no-sync', ...args], { ...NOBODY, cwd: directory });
  writeFileSync(join(directory, 'password'), password);
  await (primary
    ? tool('pg_basebackup', ['-d', primary, '--write-recovery-conf', '--checkpoint=fast'])
    : tool('initdb', [
        '-U',
        'admin',
        '--auth=md5',
        `--pwfile=${directory}/password`,
        '--encoding=UTF8',
        '--no-locale',
      ]));
  const args = ['-D', data, '-p', String(port), '-h', '127.0.0.1', '-k', directory, ...extra];
  return launch({
    family: 'postgres',
    binary,
    directory,
    args,
    url: `postgres://admin:${password}@127.0.0.1:${port}/postgres`,
  });
}

/** A server on a free loopback port, with its data in a temporary folder. */
export function startPrivate(family: Family, binary: string, args: string[] = []): Promise<PrivateServer> {
  return family === 'mariadb' ? startMariadb(binary, args) : startPostgres(binary, args);
}

/** A MariaDB primary must have been started with a binary log and server id 1. */
export async function startReplica(primary: TestServer, binary: string): Promise<PrivateServer> {
  if (primary.family === 'postgres') return startPostgres(binary, [], primary.url);
  const replica = await startMariadb(binary, ['--server-id=2', '--relay-log=relay']);
  const { port, username, password } = new URL(primary.url);
  await queryOnce(
    replica.url,
    `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${port}, MASTER_USER = '${username}', MASTER_PASSWORD = '${password}'`,
  );
  await queryOnce(replica.url, 'START SLAVE');
  return replica;
}
