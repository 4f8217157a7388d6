/** What a dry run foresees, and what forget gives back, held against what the server then shows. */
import { expect, test, vi } from 'vitest';
import { Session } from '../../../src/db/session.js';
import { applyPlan, completeSwap, forgetAll, forgetJob, startSwap, undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';
import { encodedTable } from '../../support/plans.js';
import { DECODE, leftovers } from '../../support/swaps.js';

const squeezed = (statement) => statement.replace(/\/\*.*?\*\/|\s/g, '');

eachServer((server) => {
  const canSwap = !server.peerUrl;

  /** 6,000 values of 1,500 bytes, in base64. */
  async function largeTable() {
    const db = await freshDatabase(server);
    await db.table(
      db.text,
      Array.from({ length: 750 }, (_, i) => base64(noise(i, 1125))),
    );
    for (const rows of [750, 1500, 3000]) await db.sql(`INSERT INTO t SELECT id + ${rows}, v FROM t`);
    await db.sql(server.mariadb ? 'OPTIMIZE TABLE t' : 'VACUUM FULL ANALYZE t');
    return db;
  }

  async function sizeOf(db) {
    if (server.postgres) return Number((await db.sql("SELECT pg_total_relation_size('t') AS size"))[0].size);
    const statistics = `SELECT DATA_LENGTH + INDEX_LENGTH + DATA_FREE AS size FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = 't'`;
    return Number((await db.sql('ANALYZE TABLE t', statistics))[0].size);
  }

  test('--show prints values before and after, and only when it is asked to', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, [null, base64('a secret\n'), '!', base64(noise(1, 100))]);
    const dryRun = ['decode', '--table', 't', '--column', 'v', '--into', 'w', '--dry-run'];
    expect((await db.cli(dryRun)).stdout).not.toContain('secret');
    expect((await db.cli([...dryRun, '--show', '2'])).stdout.split('\n').slice(-7, -1)).toEqual([
      ...['t.v id=2', '  before: "YSBzZWNyZXQK" (12 B)', '  after:  "a secret\\n" (9 B)'],
      ...['t.v id=3', '  before: "!" (1 B)', '  after:  rejected: bad base64 at position 0'],
    ]);
    await expect(db.decode({ show: 1 })).rejects.toThrow('--show needs --dry-run');
  });

  test.runIf(canSwap)('--sql lists just the DDL that a swap and forget then send', async () => {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { v: 'varchar(200) NOT NULL' });
    await db.sql('CREATE UNIQUE INDEX one ON t (v)', 'CREATE INDEX two ON t (id, v)');
    const options = { ...DECODE, type: server.mariadb ? 'varbinary(150)' : undefined };
    const { dryRun } = await startSwap(db.knex, { ...options, dryRun: true, sql: true });
    expect([dryRun.converted, await db.tables()]).toEqual([40, ['t']]);

    const flags = [
      '--table',
      't',
      '--column',
      'v',
      '--direction',
      'decode',
      ...(server.mariadb ? ['--type', options.type] : []),
    ];
    const { stdout } = await db.cli(['swap', 'start', ...flags, '--dry-run', '--sql']);
    expect([
      stdout.includes('DROP COLUMN'),
      stdout.split('\n').filter((line) => line && !line.startsWith('--')),
    ]).toEqual([true, []]);

    const run = vi.spyOn(Session.prototype, 'run');
    await startSwap(db.knex, options);
    await completeSwap(db.knex, { job: 1 });
    await forgetJob(db.knex, { job: 1 });
    const sent = run.mock.calls
      .map(([{ parts }]) => squeezed(parts[0]))
      .filter((text) => /^(ALTER|CREATE|DROP)/.test(text));
    run.mockRestore();
    const listed = dryRun.sql.filter((line) => !line.startsWith('--')).map(squeezed);
    expect([...new Set(listed)].sort()).toEqual([...new Set(sent)].sort());
  });

  test.each(canSwap ? ['into', 'swap'] : ['into'])(
    'the peak disk space is near what the run then takes: %s',
    async (way) => {
      const db = await largeTable();
      const before = await sizeOf(db);
      const run = (dryRun) =>
        way === 'swap' ? startSwap(db.knex, { ...DECODE, dryRun }) : db.decode({ into: 'w', dryRun });
      const { dryRun } = await run(true);
      await run(false);
      const ratio = dryRun.diskBytes / ((await sizeOf(db)) - before);
      expect([ratio > 0.7, ratio < 3.5, dryRun.keptValues]).toEqual([true, true, 0]);
    },
  );

  test.runIf(canSwap)(
    'forget says what space is to be had, and the command that it prints gets it',
    async () => {
      const db = await largeTable();
      await startSwap(db.knex, DECODE);
      await completeSwap(db.knex, { job: 1 });
      const bloated = await sizeOf(db);
      const { stdout } = await db.cli(['forget', '--job', '1']);
      // A server that cannot drop a column instantly has rebuilt the table for that.
      if (server.mariadb && !server.since('10.4', '8.0.29'))
        return expect(await sizeOf(db)).toBeLessThan(bloated);
      const [, advice] = /about [\d.]+ MiB is unused.*\nTo rebuild: colcodec (.*)/.exec(stdout);
      const { json, lines } = await db.cli([...advice.split(' '), '--json']);
      expect(lines[0].message).toMatch(
        server.postgres ? /^VACUUM .* blocks all reads and writes/ : /FORCE locks t only briefly/,
      );
      expect(json.space[0].bytes).toBeLessThan(0.7 * json.space[0].bytesBefore);
      expect(await sizeOf(db)).toBeLessThan(0.7 * bloated);
      expect((await db.values('v', 'hex'))[0]).toBe(noise(0, 1125).toString('hex'));
    },
  );

  test.runIf(canSwap)(
    'forget --all --purge leaves no trace, and takes nothing while a job would lose by it',
    async () => {
      const db = await freshDatabase(server);
      await encodedTable(db, 't', { v: db.text, u: db.blob });
      const convert = [
        { table: 't', column: 'u', decode: 'base64' },
        { table: 't', column: 'v', decode: 'base64', swap: true },
      ];
      await applyPlan(db.knex, { convert });
      await expect(forgetAll(db.knex, { purge: true })).rejects.toThrow('Job 2 is a swap under way');
      await completeSwap(db.knex, { job: 2 });
      expect(await forgetAll(db.knex, { purge: true })).toMatchObject({
        ledgerRemoved: true,
        jobs: [{ job: '1' }, { droppedColumn: 'colcodec_2_old' }],
      });
      expect([await db.tables(), await leftovers(db)]).toEqual([['t'], []]);
      expect((await db.cli(['forget', '--all', '--purge'])).code).toBe(0);
    },
  );

  test.runIf(canSwap)(
    'a job that comes to hold an only copy while the purge is under way keeps its ledger',
    async () => {
      const db = await freshDatabase(server);
      await encodedTable(db, 's', { v: db.text });
      await db.table(db.blob, [Buffer.from('!')]);
      await startSwap(db.knex, { ...DECODE, table: 's' });
      await completeSwap(db.knex, { job: 1 });
      await db.decode();
      const reader = await (await db.connect()).transaction();
      await reader('s').count();
      let nulling;
      const onNotice = () =>
        (nulling ??= db.decode({ retryRejects: true, onBadRow: 'null' }).then(() => reader.commit()));
      await expect(forgetAll(await db.connect(), { purge: true, onNotice })).rejects.toThrow(
        'only copy of 1 value',
      );
      await undoJob(db.knex, { job: 2 });
      expect(await db.values()).toEqual(['!']);
    },
  );
}, ordinary);
