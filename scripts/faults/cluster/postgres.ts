import { startPrivate, startReplica, type PrivateServer } from '../../servers/private.js';
import { query, queryOnce, waitUntil, withConnection } from '../../servers/server.js';
import type { Pair } from './pair.js';

const SETTINGS = [
  // kill -9 loses nothing that the operating system has been given.
  'fsync=off',
  // The background writer would write the log ahead of each page.
  'bgwriter_lru_maxpages=0',
  'wal_keep_size=64MB',
  'wal_retrieve_retry_interval=50ms',
].flatMap((setting) => ['-c', setting]);

async function valueOf(server: PrivateServer, select: string): Promise<string> {
  const [row] = await queryOnce(server.url, `SELECT (${select})::text AS value`);
  return row.value as string;
}

async function configure(server: PrivateServer, name: string, value: string): Promise<void> {
  await withConnection(server.url, async (knex) => {
    await query(knex, `ALTER SYSTEM SET ${name} = '${value.replaceAll("'", "''")}'`);
    await query(knex, 'SELECT pg_reload_conf()');
  });
}

/** A primary and a streaming standby. */
export class PostgresPair implements Pair {
  private connectionToPrimary = '';
  private stoppedWriter?: number;

  private constructor(
    private readonly binary: string,
    public primary: PrivateServer,
    private replica: PrivateServer,
  ) {}

  static async start(binary: string): Promise<Pair> {
    const primary = await startPrivate('postgres', binary, SETTINGS);
    return new PostgresPair(binary, primary, await startReplica(primary, binary, SETTINGS));
  }

  async databases(): Promise<string[]> {
    const list = "SELECT datname FROM pg_database WHERE datname LIKE 'colcodec%' ORDER BY 1";
    return (await queryOnce<{ datname: string }>(this.primary.url, list)).map(({ datname }) => datname);
  }

  async pauseReplication(): Promise<void> {
    const position = await valueOf(this.primary, 'pg_current_wal_flush_lsn()');
    const hasAll = `pg_last_wal_receive_lsn() >= '${position}'`;
    await waitUntil('the standby to catch up', async () => (await valueOf(this.replica, hasAll)) === 'true');
    // Pausing the replay would not do: a promotion replays all that has been received.
    this.connectionToPrimary = await valueOf(this.replica, "current_setting('primary_conninfo')");
    await configure(this.replica, 'primary_conninfo', '');
    const receivers = 'SELECT count(*) FROM pg_stat_wal_receiver';
    await waitUntil(
      'the standby to disconnect',
      async () => (await valueOf(this.replica, receivers)) === '0',
    );
  }

  resumeReplication(): Promise<void> {
    return configure(this.replica, 'primary_conninfo', this.connectionToPrimary);
  }

  async promote(): Promise<void> {
    await this.primary.stop();
    this.primary = this.replica;
    if ((await valueOf(this.primary, 'pg_promote()')) !== 'true') throw new Error('The promotion timed out.');
    this.replica = await startReplica(this.primary, this.binary, SETTINGS);
  }

  async deferFlushes(): Promise<void> {
    await configure(this.primary, 'synchronous_commit', 'off');
    // The log's writer would hand each full page to the operating system at once. Stopped, it is as on a stalled disk.
    const writer = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'";
    await waitUntil("the log's writer to start", () => valueOf(this.primary, writer));
    this.stoppedWriter = Number(await valueOf(this.primary, writer));
    process.kill(this.stoppedWriter, 'SIGSTOP');
  }

  async resumeFlushes(): Promise<void> {
    if (this.stoppedWriter) process.kill(this.stoppedWriter, 'SIGCONT');
    this.stoppedWriter = undefined;
    await configure(this.primary, 'synchronous_commit', 'on');
    await queryOnce(this.primary.url, 'CHECKPOINT');
  }

  /** The standby is sent only what has been flushed, so it is never ahead of the recovered primary. */
  async crash(): Promise<void> {
    this.stoppedWriter = undefined;
    await this.primary.crash();
    await this.resumeFlushes();
  }

  async stop(): Promise<void> {
    await Promise.all([this.primary.stop(), this.replica.stop()]);
  }
}
