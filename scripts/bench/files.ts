import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProcess } from '../cli.js';
import { aptInstall, findProgram } from '../servers/binaries.js';
import { loadOrders } from './orders.js';
import { measureCli, median, report, timed, type Measured, type Rig, type Settings } from './rig.js';

const COLUMNS = 'id BIGINT PRIMARY KEY, raw bytea';
const AS_CSV = '(FORMAT csv, HEADER)';

/** What psql needs to write and read each encoding. COPY has hex of its own, but base64 takes a table in between. */
const PSQL = {
  base64: {
    out: (file: string) => [
      `\\copy (SELECT id, replace(encode(raw, 'base64'), E'\\n', '') AS raw FROM t ORDER BY id) TO '${file}' ${AS_CSV}`,
    ],
    in: (file: string) => [
      'CREATE TEMPORARY TABLE staged (id BIGINT, raw text)',
      `\\copy staged FROM '${file}' ${AS_CSV}`,
      "INSERT INTO u SELECT id, decode(raw, 'base64') FROM staged",
    ],
  },
  hex: {
    out: (file: string) => [`\\copy t TO '${file}' ${AS_CSV}`],
    in: (file: string) => [`\\copy u FROM '${file}' ${AS_CSV}`],
  },
};

function timePsql(rig: Rig, commands: string[]): Promise<number> {
  const args = ['-X', '-v', 'ON_ERROR_STOP=1', ...commands.flatMap((command) => ['-c', command]), rig.url];
  return timed(async () => {
    const { code, stderr } = await startProcess('psql', args).ended;
    if (code !== 0) throw new Error(`psql ended with ${code}: ${stderr}`);
  });
}

const digestOf = (file: string): string => createHash('sha256').update(readFileSync(file)).digest('hex');

function reportBeside(name: string, own: Measured[], psql: number[]): void {
  const seconds = median(own.map((run) => run.seconds));
  report(name, {
    'colcodec s': seconds,
    'psql s': median(psql),
    ratio: seconds / median(psql),
    'peak MB': Math.max(...own.map((run) => run.megabytes)),
  });
}

const emptyTarget = (rig: Rig): Promise<void> => rig.load('u', COLUMNS, 'SELECT * FROM t WHERE false');
const expectSame = (rig: Rig, rows: number): Promise<void> =>
  rig.expectCount('SELECT COUNT(*) FROM t JOIN u USING (id, raw)', rows);

/** Exports `t` and imports it into `u`. */
async function roundTrip(
  rig: Rig,
  file: string,
  codec: string,
  rows: number,
): Promise<Record<'out' | 'in', Measured>> {
  const common = ['--url', rig.url, '--codec', codec];
  const out = await measureCli(['export', '--table', 't', '--to', file, ...common]);
  await emptyTarget(rig);
  const back = await measureCli(['import', '--table', 'u', '--from', file, ...common]);
  await expectSame(rig, rows);
  rmSync(file);
  return { out, in: back };
}

async function psqlRoundTrip(
  rig: Rig,
  file: string,
  codec: keyof typeof PSQL,
  rows: number,
): Promise<Record<'out' | 'in', number>> {
  const out = await timePsql(rig, PSQL[codec].out(file));
  await emptyTarget(rig);
  const back = await timePsql(rig, PSQL[codec].in(file));
  await expectSame(rig, rows);
  rmSync(file);
  return { out, in: back };
}

/** Ordinary columns, which need no codec. */
async function benchOrders(rig: Rig, file: string, rows: number, runs: number): Promise<void> {
  await loadOrders(rig, rows);
  const [own, psql]: [Measured[], number[]] = [[], []];
  for (let run = 0; run < runs; run++) {
    psql.push(await timePsql(rig, [`\\copy orders TO '${file}' ${AS_CSV}`]));
    const expected = digestOf(file);
    rmSync(file);
    own.push(await measureCli(['export', '--table', 'orders', '--to', file, '--url', rig.url]));
    if (digestOf(file) !== expected) throw new Error("Wrong result: the export is not the same as psql's.");
    rmSync(file);
  }
  reportBeside(`files orders out ${rows} rows`, own, psql);
}

/** A table to CSV and back, beside psql's \copy; and the memory that this takes at ten times the rows. */
export async function benchFiles(rig: Rig, { runs, scale, only }: Settings): Promise<void> {
  const rows = Math.ceil(1_000_000 * scale);
  const codecs = (['base64', 'hex'] as const).filter((codec) => only.test(`files ${codec}`));
  const grows = only.test('files growth');
  const hasOrders = only.test('files orders');
  if (rig.family !== 'postgres' || (codecs.length === 0 && !grows && !hasOrders)) return;
  if (!findProgram('psql') && !aptInstall('postgresql-client'))
    throw new Error('The benchmark of files needs psql.');
  const directory = mkdtempSync(join(tmpdir(), 'colcodec-bench-'));
  const file = join(directory, 't.csv');
  try {
    if (hasOrders) await benchOrders(rig, file, rows, runs);
    await rig.seed('seed', rows, 256);
    await rig.load('t', COLUMNS, 'SELECT * FROM seed');
    for (const codec of codecs) {
      const all = [];
      for (let run = 0; run < runs; run++)
        all.push({
          psql: await psqlRoundTrip(rig, file, codec, rows),
          own: await roundTrip(rig, file, codec, rows),
        });
      for (const way of ['out', 'in'] as const)
        reportBeside(
          `files ${codec} ${way} ${rows} x 256 B`,
          all.map((run) => run.own[way]),
          all.map((run) => run.psql[way]),
        );
    }
    if (!grows) return;
    const few = await roundTrip(rig, file, 'base64', rows);
    await rig.load(
      't',
      COLUMNS,
      `SELECT id + ${rows} * n, raw FROM generate_series(0, 9) n, seed ORDER BY 1`,
    );
    const many = await roundTrip(rig, file, 'base64', 10 * rows);
    for (const way of ['out', 'in'] as const) {
      report(`files growth ${way}`, {
        rows: `${rows} and ${10 * rows}`,
        'time per row, large over small': many[way].seconds / 10 / few[way].seconds,
        'peak MB': `${few[way].megabytes} and ${many[way].megabytes}`,
      });
    }
  } finally {
    rmSync(directory, { recursive: true });
    await rig.sql('DROP TABLE IF EXISTS t, u, orders');
  }
}
