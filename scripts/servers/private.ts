/** MariaDB and PostgreSQL servers of the tests' own, each on a free loopback port with a temporary folder. */
import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findIn, isMariadbProgram, isRoot } from './binaries.js';
import { freePort, launch, makeDirectory, NOBODY, run, type PrivateServer } from './process.js';
import {
  ASK_FOR_KEY,
  createDatabase,
  queryOnce,
  versionOf,
  waitUntil,
  withUrl,
  type Family,
  type TestServer,
} from './server.js';
import { installOnce } from './templates.js';

export type { PrivateServer };

async function prepare(
  family: Family,
): Promise<{ directory: string; data: string; port: number; password: string }> {
  const directory = makeDirectory(family);
  return {
    directory,
    data: join(directory, 'data'),
    port: await freePort(),
    password: randomBytes(12).toString('hex'),
  };
}

interface MariadbOptions {
  /** The one password of a cluster's nodes. */
  shared?: string;
  /** A folder for MariaDB's redo log, if that is not to lie beside the data. */
  logFolder?: string;
}

export async function startMariadb(
  binary: string,
  extra: string[],
  { shared, logFolder }: MariadbOptions = {},
): Promise<PrivateServer> {
  const { directory, data, port, password: fresh } = await prepare('mariadb');
  const password = shared ?? fresh;
  const base = dirname(dirname(binary));
  const common = (datadir: string, user: string): string[] => [
    '--no-defaults',
    `--basedir=${base}`,
    `--datadir=${datadir}`,
    `--tmpdir=${directory}`,
    `--secure-file-priv=${directory}`,
    ...(isRoot ? [`--user=${user}`] : []),
  ];
  const isMariadb = isMariadbProgram(binary);
  const installer = findIn(
    [join(base, 'bin'), join(base, 'scripts')],
    'mariadb-install-db',
    'mysql_install_db',
  );
  mkdirSync(data);
  await installOnce(binary, data, async (into) => {
    if (isMariadb && installer) {
      await run(installer, [...common(into, 'root'), '--force', '--skip-name-resolve']);
      return;
    }
    await run(binary, [...common(into, 'root'), '--initialize-insecure']);
    // Each copy then makes a server_uuid of its own.
    rmSync(join(into, 'auto.cnf'));
  });
  if (logFolder) await run('mv', [join(data, 'ib_logfile0'), logFolder]);
  // Started by root, the rsync that copies a node's files would drop to an account that cannot write them.
  const user = shared ? 'nobody' : 'root';
  if (shared && isRoot) await run('chown', ['-R', user, directory, ...(logFolder ? [logFolder] : [])]);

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
    ? [
        "DELETE FROM mysql.user WHERE Host IN ('127.0.0.1', '::1') AND User = 'root' OR User = ''",
        'FLUSH PRIVILEGES',
      ]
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
    ...(logFolder ? [`--innodb-log-group-home-dir=${logFolder}`] : []),
    // MySQL's X protocol would listen on every address.
    ...(isMariadb ? [] : ['--loose-mysqlx=OFF']),
  ];
  return launch({
    family: 'mariadb',
    binary,
    directory,
    args: [...common(data, user), ...own, ...extra],
    ready: 'SELECT 1 FROM mysql.db LIMIT 1',
    url: `mysql://admin:${password}@127.0.0.1:${port}/${isMariadb ? '' : ASK_FOR_KEY}`,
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

export function startPrivate(family: Family, binary: string, args: string[] = []): Promise<PrivateServer> {
  return family === 'mariadb' ? startMariadb(binary, args) : startPostgres(binary, args);
}

/** A MariaDB primary must have been started with a binary log. The replica's server id is 2, unless `args` has one. */
export async function startReplica(
  primary: TestServer,
  binary: string,
  args: string[] = [],
): Promise<PrivateServer> {
  if (primary.family === 'postgres') return startPostgres(binary, args, primary.url);
  const replica = await startMariadb(binary, ['--server-id=2', '--relay-log=relay', ...args]);
  const { port, username, password } = new URL(primary.url);
  const statements = (await versionOf(replica.url)).startsWith('MySQL')
    ? [
        `CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = ${port}, SOURCE_USER = '${username}', SOURCE_PASSWORD = '${password}', GET_SOURCE_PUBLIC_KEY = 1`,
        'START REPLICA',
      ]
    : [
        `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${port}, MASTER_USER = '${username}', MASTER_PASSWORD = '${password}'`,
        'START SLAVE',
      ];
  for (const statement of statements) await queryOnce(replica.url, statement);
  return replica;
}

/** Resolves once the replica has applied all that the primary has done so far. */
export async function catchUp(primaryUrl: string, replicaUrl: string): Promise<void> {
  const { name } = await createDatabase(primaryUrl);
  await waitUntil('the replica to catch up', () =>
    queryOnce(withUrl(replicaUrl, { pathname: name }), 'SELECT 1'),
  );
}
