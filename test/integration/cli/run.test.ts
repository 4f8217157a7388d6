import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { readSettingsFile } from '../../../src/files/settings-file.js';
import { jobFileSchema } from '../../../src/operations/copy/plan/job-schema.js';
import { cli, freshDatabase, servers } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { followGuide } from '../../support/guide.js';

const EXAMPLE = fileURLToPath(new URL('../../../docs/examples/nightly.yaml', import.meta.url));
const ENV = { SOURCE_URL: 'mysql://u:p#: x@db.invalid/a', TARGET_URL: 'pglite:' };

function file(contents) {
  const path = join(temporaryFolder(), 'job.yaml');
  writeFileSync(path, contents);
  return path;
}

const readJobFile = async (path, env) => (await readSettingsFile(path, 'job file', env)).parse(jobFileSchema);

test.each([
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['Windows line ends', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16 with a mark', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16 without one', (text) => Buffer.from(text, 'utf16le')],
  ['big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
])('a job file with %s reads the same', async (_, save) => {
  const text = readFileSync(EXAMPLE, 'utf8').replace('spam', 'späm');
  const job = await readJobFile(file(save(text)), ENV);
  expect(job).toEqual(await readJobFile(file(text), ENV));
  expect(job).toMatchObject({ source: ENV.SOURCE_URL, tables: [{ where: "folder <> 'späm'" }] });
});

test("all of a job file's problems are reported together, each with its place", async () => {
  const path = file(
    'name: x\nsource: ${UNSET}\ntables:\n  - from: a\n    curser: b\n    lookback: soon\n    columns:\n      c: { decode: hex, repair: padding }\n',
  );
  const { message } = await readJobFile(path, {}).catch((error) => error);
  expect(message.replaceAll(path, '').split('\n')).toEqual([
    ':1:1: target: is required',
    ':2:9: the variable UNSET is not set',
    ':5:5: tables[0].curser: unknown key',
    ':6:5: tables[0].lookback: must be a duration such as 10m, or a whole number for an integer cursor',
    ':6:5: tables[0].lookback: needs a cursor',
    ':8:7: tables[0].columns.c: the repair padding does not apply to hex',
  ]);
});

test.each([
  ['a repeated key', 'source: mysql://u:CANARY@h/d\nsource: b\n', /:2:1: not valid YAML: duplicate key/],
  [
    'a legacy code page',
    Buffer.from('name: a\nwhere: \xe9\n', 'latin1'),
    /:2: this is neither UTF-8 nor UTF-16/,
  ],
  ['nothing', '', /the file: /],
  ['a condition left empty', 'tables:\n  - from: a\n    where:\n', /:3:5: tables\[0\].where: is empty/],
  ['no tables', 'name: a\nexclude: [b]\n', /tables: must list a table.*exclude: needs include/s],
])('a job file with %s is refused, without quoting it', async (_, contents, message) => {
  const error = await readJobFile(file(contents), {}).catch((cause) => cause);
  expect([error.code, error.message, error.message.includes('CANARY')]).toEqual([
    'USAGE',
    expect.stringMatching(message),
    false,
  ]);
});

const [from, to] = [
  servers.find(({ mariadb }) => mariadb),
  servers.find(({ postgres, embedded }) => postgres && !embedded),
];

test.runIf(from && to)(
  "the guide's example, with overlapping runs, metrics and a change of time zone",
  async () => {
    const [source, target] = [await freshDatabase(from), await freshDatabase(to)];
    await source.sql(
      'CREATE TABLE mail (id INT PRIMARY KEY, folder VARCHAR(9), body TEXT, draft TEXT, updated_at TIMESTAMP(6) NULL, KEY (updated_at))',
    );
    const mail = (id, body, seconds) =>
      source.sql(`INSERT INTO mail VALUES (${id}, 'in', '${body}', '', FROM_UNIXTIME(${seconds}))`);
    for (let id = 1; id <= 300; id++) await mail(id, id === 7 ? '!' : 'Y2F0', 1_730_611_800.5 - id * 3600);
    await source.sql("UPDATE mail SET folder = 'spam' WHERE id = 8");
    const metrics = join(temporaryFolder(), 'nightly.prom');
    const night = (args, env) =>
      cli([...args, EXAMPLE, '--json'], { env: { SOURCE_URL: source.url, TARGET_URL: target.url, ...env } });

    const both = await Promise.all(
      [1, 2].map(() => night(['run', '--batch-rows', '5'], { TZ: 'America/New_York' })),
    );
    expect(both.map(({ code, json }) => [code, json.rejected])).toEqual([
      [3, 1],
      [3, 1],
    ]);
    await mail(0, 'ZG9n', 1_730_615_400.000001);
    await target.sql(`ALTER DATABASE ${target.name} SET timezone = 'Asia/Tokyo'`);
    expect((await night(['run', '--metrics-file', metrics], { TZ: 'Asia/Tokyo' })).json.tables).toMatchObject(
      [{ full: false, copied: 1, unchanged: 1, rejected: 1 }],
    );
    const instants = await target.sql(
      `SELECT to_char(updated_at AT TIME ZONE 'UTC', 'MM-DD HH24:MI:SS.US') AS at FROM mail_archive WHERE id < 2 ORDER BY id`,
    );
    expect(instants).toEqual([{ at: '11-03 06:30:00.000001' }, { at: '11-03 04:30:00.500000' }]);
    expect((await night(['verify'])).json).toMatchObject({ checked: 300, mismatches: 0, rejected: 1 });
    expect((await target.cli(['status'])).stdout).toMatch(
      /copy +mail -> mail_archive +done.*nightly-mail: 1 row copied, up to 2024-11-03 06:30:00.000001/,
    );

    const good = readFileSync(metrics, 'utf8');
    expect(good).toMatch(
      /^colcodec_run_success\{name="nightly-mail"\} 1$.*^colcodec_rows_rejected\{name="nightly-mail",table="mail_archive"\} 1$/ms,
    );
    await source.sql('DROP TABLE mail');
    expect((await night(['run', '--metrics-file', metrics])).code).toBe(2);
    const bad = readFileSync(metrics, 'utf8');
    expect(bad).toContain('colcodec_run_success{name="nightly-mail"} 0');
    expect(bad).toContain(/^colcodec_last_success.*$/m.exec(good)[0]);
  },
);

test.runIf(from && to)("with onError: continue, the run exits 1 and gives each table's outcome", async () => {
  const [source, target] = [await freshDatabase(from), await freshDatabase(to)];
  await source.sql(
    'CREATE TABLE bad (xmin INT)',
    'CREATE TABLE good (id INT PRIMARY KEY)',
    'INSERT INTO good VALUES (1)',
  );
  const job = file('name: all\nsource: ${S}\ntarget: ${T}\ninclude: "*"\nonError: continue\n');
  const metrics = join(temporaryFolder(), 'all.prom');
  const { code, json, lines } = await cli(['run', job, '--json', '--metrics-file', metrics], {
    env: { S: source.url, T: target.url },
  });
  const message = expect.stringMatching(/^bad: .*xmin/);
  expect([code, json.status]).toEqual([1, 'failed']);
  expect(json.tables).toMatchObject([
    { status: 'refused', error: { message } },
    { status: 'done', copied: 1 },
  ]);
  expect(lines.filter(({ level }) => level === 'error')).toMatchObject([{ message }]);
  expect(readFileSync(metrics, 'utf8').match(/^colcodec_(run|table)_success.*$/gm)).toEqual([
    'colcodec_run_success{name="all"} 0',
    'colcodec_table_success{name="all",table="bad"} 0',
    'colcodec_table_success{name="all",table="good"} 1',
  ]);
});

test.runIf(from && to)("the guide's commands give the output that it shows", async () => {
  const [source, target] = [await freshDatabase(from), await freshDatabase(to)];
  await source.sql(
    'CREATE TABLE orders (id INT PRIMARY KEY, total DECIMAL(9,2), updated_at DATETIME, KEY (updated_at))',
    'CREATE TABLE visits (page VARCHAR(50))',
    'CREATE TABLE tmp_import (id INT)',
    "INSERT INTO orders VALUES (1, 10, '2025-03-01 09:00'), (2, 20, '2025-03-01 12:00'), (3, 30, '2025-03-01 18:00')",
    "INSERT INTO visits VALUES ('/'), ('/cart')",
  );
  const job = readFileSync(new URL('../../../docs/examples/warehouse.yaml', import.meta.url), 'utf8');
  expect(readFileSync(new URL('../../../docs/etl.md', import.meta.url), 'utf8')).toContain(job);
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'warehouse.yaml'), job);
  const day = [
    "UPDATE orders SET total = 15, updated_at = '2025-03-02 10:00' WHERE id = 1",
    'DELETE FROM orders WHERE id = 2',
  ];
  await followGuide('docs/etl.md', {
    cwd,
    env: { SOURCE_URL: source.url, TARGET_URL: target.url },
    before: (command) => (command.includes('--metrics-file') ? source.sql(...day) : undefined),
  });
});
