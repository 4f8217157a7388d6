import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProcess } from '../cli.js';
import { aptInstall, findProgram } from '../servers/binaries.js';
import { benchManyTables } from './etl-tables.js';
import { measureCli, median, report, Rig, timed, type Measured, type Settings } from './rig.js';

const JOB = {
  name: 'bench',
  source: '${SOURCE_URL}',
  target: '${TARGET_URL}',
  tables: [{ from: 'mail', columns: { body: { decode: 'base64' } }, cursor: 'updated_at' }],
};

async function timePgloader(source: Rig, target: Rig, rows: number, directory: string): Promise<number> {
  const database = new URL(source.url).pathname.slice(1);
  const file = join(directory, 'mail.load');
  writeFileSync(
    file,
    `LOAD DATABASE FROM ${source.url} INTO ${target.url} INCLUDING ONLY TABLE NAMES MATCHING 'mail';`,
  );
  await target.sql('CHECKPOINT');
  // With its default heap of 1 GB, pgloader runs out of memory on this table.
  const args = ['--dynamic-space-size', '8000', '--root-dir', directory, file];
  const seconds = await timed(() => startProcess('pgloader', args).ended);
  await target.expectCount(`SELECT COUNT(*) FROM ${database}.mail`, rows);
  await target.sql(
    `DROP SCHEMA ${database} CASCADE`,
    `ALTER DATABASE ${new URL(target.url).pathname.slice(1)} RESET search_path`,
  );
  return seconds;
}

/** A first night and later ones from MariaDB to PostgreSQL, beside pgloader. */
async function benchNights({ runs, scale }: Settings): Promise<void> {
  if (!findProgram('pgloader') && !aptInstall('pgloader'))
    throw new Error('The ETL benchmark needs pgloader.');
  const rows = Math.ceil(1_000_000 * scale);
  const [source, target] = [await Rig.start('mariadb'), await Rig.start('postgres')];
  const directory = mkdtempSync(join(tmpdir(), 'colcodec-bench-'));
  try {
    const file = join(directory, 'job.json');
    const night = (defaults = {}): Promise<Measured> => {
      writeFileSync(file, JSON.stringify({ ...JOB, defaults }));
      return measureCli(['run', file], { SOURCE_URL: source.url, TARGET_URL: target.url });
    };
    const expectSame = async (): Promise<void> => {
      const sum = await source.number(
        'SELECT SUM(CONV(LEFT(MD5(CONCAT(id, FROM_BASE64(body))), 7), 16, 10)) FROM mail',
      );
      await target.expectCount(
        "SELECT SUM(('x' || left(md5(id::text::bytea || body), 7))::bit(28)::int) FROM mail",
        sum,
      );
    };
    await source.seed('seed', rows, 256);
    const all = {
      pgloader: [] as number[],
      first: [] as Measured[],
      later: [] as number[],
      idle: [] as number[],
      deletes: [] as Measured[],
    };
    for (let run = 0; run < runs; run++) {
      const columns = `id BIGINT PRIMARY KEY, updated_at DATETIME(6) NOT NULL, body ${source.text}, KEY (updated_at)`;
      await source.load(
        'mail',
        columns,
        "SELECT id, '2020-01-01' + INTERVAL id MINUTE, TO_BASE64(raw) FROM seed",
      );
      all.pgloader.push(await timePgloader(source, target, rows, directory));
      await target.sql('DROP SCHEMA public CASCADE', 'CREATE SCHEMA public', 'CHECKPOINT');
      all.first.push(await night());
      await expectSame();
      // A night with nothing to copy is all start-up.
      all.idle.push((await night()).seconds);
      await source.sql(
        'UPDATE mail SET body = TO_BASE64(REVERSE(FROM_BASE64(body))), updated_at = UTC_TIMESTAMP() - INTERVAL 1 DAY WHERE id % 100 = 0',
      );
      all.later.push((await night()).seconds);
      await expectSame();
      // One row is newer than the rest, so that those of the night before are not read again.
      await source.sql('UPDATE mail SET updated_at = UTC_TIMESTAMP() - INTERVAL 1 HOUR WHERE id = 2');
      await night();
      await source.sql('DELETE FROM mail WHERE id % 100 = 1');
      all.deletes.push(await night({ deletes: 'follow' }));
      await expectSame();
    }
    const [first, idle] = [median(all.first.map(({ seconds }) => seconds)), median(all.idle)];
    const peak = Math.max(...all.first.map(({ megabytes }) => megabytes));
    report(`etl first night ${rows} x 256 B`, {
      'colcodec s': first,
      'pgloader s': median(all.pgloader),
      ratio: first / median(all.pgloader),
      'peak MB': peak,
    });
    report('etl night with 1% changed', {
      s: median(all.later),
      'start-up s': idle,
      'over the first, start-up aside': (median(all.later) - idle) / (first - idle),
    });
    const deletes = median(all.deletes.map(({ seconds }) => seconds));
    report('etl night with 1% deleted', {
      s: deletes,
      'over the first': deletes / first,
      'peak MB': Math.max(...all.deletes.map(({ megabytes }) => megabytes)),
    });
  } finally {
    rmSync(directory, { recursive: true });
    await Promise.all([source.stop(), target.stop()]);
  }
}

export async function benchEtl(settings: Settings): Promise<void> {
  if (settings.only.test('etl nights')) await benchNights(settings);
  if (settings.only.test('etl tables')) await benchManyTables(settings);
}
