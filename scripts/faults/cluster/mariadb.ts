import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isMariadbProgram } from '../../servers/binaries.js';
import { startMariadb, type PrivateServer } from '../../servers/private.js';
import { query, queryOnce, withConnection, withUrl } from '../../servers/server.js';
import { readRows, writeRows } from '../../servers/snapshot.js';
import type { Pair } from './pair.js';

const SETTINGS = [
  '--log-bin=binlog',
  '--relay-log=relay',
  '--binlog-format=ROW',
  // kill -9 loses nothing that the operating system has been given.
  '--innodb-flush-log-at-trx-commit=2',
  '--loose-innodb-log-file-buffering=ON',
  // With innodb_flush_log_at_trx_commit=0, commits then stay in memory for longer than a second.
  '--innodb-flush-log-at-timeout=600',
  // MySQL's log writer would give them to the operating system at once.
  '--loose-innodb-log-writer-threads=OFF',
  // These shorten a restart.
  '--innodb-use-native-aio=0',
  '--innodb-buffer-pool-size=64M',
  '--innodb-buffer-pool-load-at-startup=0',
];

/** MySQL 8.4 has only the second name of each pair, and MariaDB the first. */
const MYSQL_WORDS: [RegExp, string][] = [
  [/SHOW MASTER STATUS/, 'SHOW BINARY LOG STATUS'],
  [/CHANGE MASTER TO/, 'CHANGE REPLICATION SOURCE TO GET_SOURCE_PUBLIC_KEY = 1,'],
  [/MASTER_/g, 'SOURCE_'],
  [/SLAVE/, 'REPLICA'],
];

/** MariaDB maps a redo log in /dev/shm into its memory, where a commit survives kill -9 with no flush. So the log goes on disk. */
async function startNode(
  binary: string,
  id: number,
  { isMysql, shared }: { isMysql: boolean; shared: string },
): Promise<PrivateServer> {
  const args = [...SETTINGS, `--server-id=${id}`];
  if (isMysql) return startMariadb(binary, args, { shared });
  const logFolder = mkdtempSync(join(tmpdir(), 'colcodec-redo-'));
  process.once('exit', () => rmSync(logFolder, { recursive: true, force: true }));
  return startMariadb(binary, args, { shared, logFolder });
}

async function databasesOf(server: PrivateServer): Promise<string[]> {
  const rows = await queryOnce<Record<string, string>>(server.url, "SHOW DATABASES LIKE 'colcodec%'");
  return rows.map((row) => Object.values(row)[0]);
}

/** Loads one database's tables, rows and triggers into an empty one, as a dump would. */
async function copyDatabase(from: string, to: string): Promise<void> {
  await withConnection(from, (source) =>
    withConnection(to, async (target) => {
      const show = (statement: string): Promise<Record<string, string>[]> => query(source, statement);
      const rows = await readRows(source);
      for (const table of rows.keys())
        await query(target, (await show(`SHOW CREATE TABLE ${table}`))[0]['Create Table']);
      await writeRows(target, rows);
      for (const { Trigger } of await show('SHOW TRIGGERS')) {
        const [trigger] = await show(`SHOW CREATE TRIGGER ${Trigger}`);
        await query(target, `SET sql_mode = '${trigger.sql_mode}'`);
        await query(target, trigger['SQL Original Statement']);
      }
    }),
  );
}

/** Two MariaDB or MySQL servers, which change roles at each promotion. That saves starting a new one. */
export class MariadbPair implements Pair {
  private constructor(
    private readonly isMysql: boolean,
    public primary: PrivateServer,
    private replica: PrivateServer,
  ) {}

  static async start(binary: string): Promise<Pair> {
    const isMysql = !isMariadbProgram(binary);
    const shared = randomBytes(12).toString('hex');
    const [primary, replica] = await Promise.all(
      [1, 2].map((id) => startNode(binary, id, { isMysql, shared })),
    );
    const pair = new MariadbPair(isMysql, primary, replica);
    await pair.rebuildReplica();
    return pair;
  }

  /** Runs statements that are in MariaDB's words, and returns the last one's first row. */
  private on(server: PrivateServer, ...statements: string[]): Promise<Record<string, unknown>> {
    const words = this.isMysql ? MYSQL_WORDS : [];
    return withConnection(server.url, async (knex) => {
      let rows: Record<string, unknown>[] = [];
      for (const statement of statements)
        rows = await query(
          knex,
          words.reduce((text, [from, to]) => text.replace(from, to), statement),
        );
      return rows[0];
    });
  }

  private async rebuildReplica(): Promise<void> {
    const { primary, replica } = this;
    const drops = (await databasesOf(replica)).map((name) => `DROP DATABASE ${name}`);
    await this.on(replica, 'STOP SLAVE', 'RESET SLAVE ALL', ...drops);
    for (const pathname of await databasesOf(primary)) {
      await this.on(replica, `CREATE DATABASE ${pathname}`);
      await copyDatabase(withUrl(primary.url, { pathname }), withUrl(replica.url, { pathname }));
    }
    const { File, Position } = await this.on(primary, 'SHOW MASTER STATUS');
    const { port, username, password } = new URL(primary.url);
    await this.on(
      replica,
      `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${port}, MASTER_USER = '${username}',
        MASTER_PASSWORD = '${password}', MASTER_LOG_FILE = '${File}', MASTER_LOG_POS = ${Position}`,
      'START SLAVE',
    );
  }

  databases(): Promise<string[]> {
    return databasesOf(this.primary);
  }

  async pauseReplication(): Promise<void> {
    const { File, Position } = await this.on(this.primary, 'SHOW MASTER STATUS');
    const { events } = await this.on(
      this.replica,
      `SELECT MASTER_POS_WAIT('${File}', ${Position}, 60) AS events`,
    );
    if (events === null || Number(events) < 0) {
      const status = await this.on(this.replica, 'SHOW SLAVE STATUS');
      throw new Error(`The replica did not catch up. ${status.Last_Error || status.Last_IO_Error}`);
    }
    await this.on(this.replica, 'STOP SLAVE');
  }

  async resumeReplication(): Promise<void> {
    await this.on(this.replica, 'START SLAVE');
  }

  async promote(): Promise<void> {
    [this.primary, this.replica] = [this.replica, this.primary];
    await this.on(this.primary, 'RESET SLAVE ALL');
    await this.rebuildReplica();
  }

  async deferFlushes(): Promise<void> {
    await this.on(this.primary, 'FLUSH LOCAL ENGINE LOGS', 'SET GLOBAL innodb_flush_log_at_trx_commit = 0');
  }

  async resumeFlushes(): Promise<void> {
    await this.on(this.primary, 'SET GLOBAL innodb_flush_log_at_trx_commit = 2', 'FLUSH LOCAL ENGINE LOGS');
  }

  /** The replica may have commits that the primary has lost, so it is made anew. */
  async crash(): Promise<void> {
    await this.primary.crash();
    await this.rebuildReplica();
  }

  async stop(): Promise<void> {
    await Promise.all([this.primary.stop(), this.replica.stop()]);
  }
}
