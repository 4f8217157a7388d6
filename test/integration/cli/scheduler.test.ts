/** What a scheduler needs of a job file's commands. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eachPair, rowsOf, setUp, TO_MARIADB } from '../../support/copies.js';
import { cli } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const NEW_YEAR = Date.UTC(2024, 0, 1) / 1000;

eachPair(TO_MARIADB, (from, to) => {
  async function start() {
    const { source, target } = await setUp(from, to, {
      source: ['a', 'b', 'c'].flatMap((name) => [
        `CREATE TABLE ${name} (id INT PRIMARY KEY, at TIMESTAMP)`,
        `CREATE INDEX ${name}_at ON ${name} (at)`,
        `INSERT INTO ${name} VALUES (1, '2023-01-01'), (2, '2024-01-01')`,
      ]),
    });
    const cwd = temporaryFolder();
    writeFileSync(
      join(cwd, 'job.yaml'),
      'name: job\nsource: ${S}\ntarget: ${T}\ninclude: "*"\ndefaults: { cursor: at }\ntables: [{ from: c, to: sea }]\n',
    );
    const command = (name, flags = [], S = source.url) =>
      cli([name, 'job.yaml', ...flags], { cwd, env: { S, T: target.url } });
    const gauges = (file) =>
      Object.fromEntries(
        readFileSync(join(cwd, file), 'utf8')
          .match(/^colcodec.*/gm)
          .map((line) => line.split(' '))
          .map(([name, value]) => [name, Number(value)]),
      );
    return { source, target, command, gauges };
  }

  test('each table can have a task of its own, side by side, and status shows them', async () => {
    const { source, target, command, gauges } = await start();
    const tasks = await Promise.all(
      ['a', 'b'].map((name) => command('run', ['--table', name, '--metrics-file', name])),
    );
    expect(tasks.map(({ code, stdout }) => [code, stdout.split('\n').at(-2)])).toEqual(
      Array(2).fill([0, 'Total of 1 table: 2 copied, 0 unchanged, 0 deleted, 0 rejected.']),
    );
    // A collector refuses a sample that two files have.
    expect(Object.keys(gauges('a')).filter((name) => name in gauges('b'))).toEqual([]);

    await source.sql("UPDATE a SET at = '2022-01-01' WHERE id = 1");
    expect((await command('run', ['--table', 'a', '--full', '--json'])).json.tables).toMatchObject([
      { full: true, copied: 1 },
    ]);
    expect((await command('status', ['--json'], `${source.url}_down`)).json).toMatchObject({
      jobs: [{ table: 'b' }, { table: 'a', job: '3', status: 'done' }],
      notCopied: ['c'],
    });
    expect(await command('run', ['--table', 'd'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('It has c, a, b.'),
    });
    await command('run', ['--table', 'sea', '--table', 'b']);
    expect(await rowsOf(target, 'sea')).toHaveLength(2);
    expect((await command('status')).stdout).toMatch(/^c +sea +4 +done +2 +0 .* 2024-01-01 00:00:00$/m);
  });

  test("a watermark's age grows through a failed night, and verify has gauges of its own", async () => {
    const { source, target, command, gauges } = await start();
    const [metrics, age] = [['--metrics-file', 'm'], 'colcodec_watermark_age_seconds{name="job",table="a"}'];
    await command('run', metrics);
    await target.sql('DELETE FROM a WHERE id = 1');
    expect((await command('verify', metrics)).code).toBe(3);
    expect((await command('run', metrics, `${source.url}_down`)).code).toBe(1);
    const all = gauges('m');
    expect(all).toMatchObject({
      'colcodec_run_success{name="job"}': 0,
      'colcodec_watermark_timestamp_seconds{name="job",table="a"}': NEW_YEAR,
      'colcodec_verify_success{name="job"}': 0,
      'colcodec_verify_exit_code{name="job"}': 3,
      'colcodec_verify_rows_missing{name="job",table="a"}': 1,
      'colcodec_verify_rows_checked{name="job",table="sea"}': 2,
    });
    expect(all[age]).toBeCloseTo(all['colcodec_run_timestamp_seconds{name="job"}'] - NEW_YEAR, -1);
    expect((await command('verify', ['--table', 'b', ...metrics])).code).toBe(0);
    expect(gauges('m')['colcodec_verify_success{name="job",task="b"}']).toBe(1);
  });
});
