import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { measureCli, median, report, Rig, type Settings } from './rig.js';

const JOB = {
  name: 'bench',
  source: '${SOURCE_URL}',
  target: '${TARGET_URL}',
  include: ['*'],
  defaults: { cursor: 'updated_at', deletes: 'follow' },
};
const NIGHTS = 365;

/** Repeats each table's latest job, as a ledger has them that was never trimmed. */
async function addYear(target: Rig, tables: number): Promise<void> {
  const columns = 'kind, table_schema, table_name, state, spec, result, started_at, finished_at';
  const last = await target.number('SELECT MAX(id) FROM colcodec_jobs');
  await target.sql(
    `INSERT INTO colcodec_jobs (${columns}) SELECT ${columns} FROM generate_series(1, ${NIGHTS}) night, colcodec_jobs
      WHERE id > ${last - tables} ORDER BY night, id`,
    `INSERT INTO colcodec_ranges (job_id, range_no, phase, size, batches, done, counts)
      SELECT id, no, 'run', 1, 1, 1, '{}' FROM colcodec_jobs, generate_series(0, 2) no WHERE id > ${last}`,
  );
}

/** Nights with no change on many tables, from MariaDB to PostgreSQL, with a young ledger and an old one. */
export async function benchManyTables({ runs, scale }: Settings): Promise<void> {
  const tables = Math.ceil(200 * scale);
  const [source, target] = [await Rig.start('mariadb'), await Rig.start('postgres')];
  const directory = mkdtempSync(join(tmpdir(), 'colcodec-bench-'));
  try {
    const file = join(directory, 'job.json');
    writeFileSync(file, JSON.stringify(JOB));
    const night = async (copied = 0): Promise<number> => {
      const { seconds, result } = await measureCli(['run', file], {
        SOURCE_URL: source.url,
        TARGET_URL: target.url,
      });
      if (result.copied !== copied)
        throw new Error(`Wrong result: ${result.copied} rows were copied, not ${copied}.`);
      return seconds;
    };
    const nights = async (): Promise<number> => {
      const all = [];
      for (let run = 0; run < runs; run++) all.push(await night());
      return median(all);
    };
    for (let i = 0; i < tables; i++) {
      await source.sql(
        `CREATE TABLE t${i} (id INT PRIMARY KEY, v VARCHAR(50), updated_at DATETIME NOT NULL, KEY (updated_at))`,
        `INSERT INTO t${i} SELECT seq, MD5(seq), '2020-01-01' + INTERVAL seq HOUR FROM seq_1_to_100`,
      );
    }
    const first = await night(100 * tables);
    const young = await nights();
    await addYear(target, tables);
    const trimming = await night();
    const old = await nights();
    await target.expectCount('SELECT COUNT(*) FROM colcodec_jobs', 10 * tables);
    report(`etl ${tables} tables`, {
      'first night s': first,
      'no change s': young,
      'trimming a year s': trimming,
      'after a year s': old,
      'over the young': old / young,
    });
  } finally {
    rmSync(directory, { recursive: true });
    await Promise.all([source.stop(), target.stop()]);
  }
}
