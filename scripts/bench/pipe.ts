/** Copies of an ordinary table, in all four directions, beside the servers' own clients in a pipe. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProcess } from '../cli.js';
import { createDatabase, open, query, type Family } from '../servers/server.js';
import { checksumOf, loadOrders, ORDERS } from './orders.js';
import { measureCli, median, report, Rig, timed, type Measured, type Settings } from './rig.js';

const FAMILIES: Family[] = ['mariadb', 'postgres'];
const JOB = { name: 'bench', source: '${SOURCE_URL}', target: '${TARGET_URL}', tables: [{ from: 'orders' }] };

/** A shell command that runs one statement with the server's own client. */
function client(url: string, statement: string): string {
  if (url.startsWith('postgres')) return `psql -X -q -v ON_ERROR_STOP=1 -c "${statement}" ${url}`;
  const { port, username, password, pathname } = new URL(url);
  const login = `-h 127.0.0.1 -P ${port} -u ${username} -p${password} --default-character-set=utf8mb4`;
  return `mariadb --no-defaults ${login} --quick --batch -N --local-infile -e "${statement}" ${pathname.slice(1)}`;
}

const READ = { mariadb: 'SELECT * FROM orders', postgres: 'COPY orders TO STDOUT' };
const WRITE = {
  mariadb: "LOAD DATA LOCAL INFILE '/dev/stdin' INTO TABLE orders CHARACTER SET utf8mb4",
  postgres: 'COPY orders FROM STDIN',
};

/** Runs `work` on a new database of the target's, and checks that it leaves the source's rows there. */
async function inNewDatabase<T>(source: Rig, target: Rig, work: (url: string) => Promise<T>): Promise<T> {
  const { url, name } = await createDatabase(target.url);
  if (target.family === 'postgres') await target.sql('CHECKPOINT');
  const result = await work(url);
  const knex = await open(url);
  const [copied] = await query(knex, checksumOf(target.family)).finally(() => knex.destroy());
  await source.expectCount(checksumOf(source.family), Number(Object.values(copied)[0]));
  await target.sql(`DROP DATABASE ${name}`);
  return result;
}

function timePipe(source: Rig, target: Rig): Promise<number> {
  async function shell(command: string): Promise<void> {
    const { code, stderr } = await startProcess('bash', ['-o', 'pipefail', '-c', command]).ended;
    if (code !== 0) throw new Error(`The pipe ended with ${code}: ${stderr}`);
  }
  return inNewDatabase(source, target, async (url) => {
    await shell(client(url, `CREATE TABLE orders (${ORDERS[target.family]})`));
    return timed(() =>
      shell(`${client(source.url, READ[source.family])} | ${client(url, WRITE[target.family])}`),
    );
  });
}

/** By what is measured. */
function measureNights(source: Rig, target: Rig, file: string): Promise<Record<string, Measured>> {
  return inNewDatabase(source, target, async (url) => {
    const run = async (command: string, figure: string, expected: number): Promise<Measured> => {
      const measured = await measureCli([command, file], { SOURCE_URL: source.url, TARGET_URL: url });
      const [table] = measured.result.tables as unknown as Measured['result'][];
      if (table[figure] === expected) return measured;
      throw new Error(`Wrong result: ${figure} is ${table[figure]}, not ${expected}.`);
    };
    const rows = await source.number('SELECT COUNT(*) FROM orders');
    const first = await run('run', 'copied', rows);
    const unchanged = await run('run', 'unchanged', rows);
    const verify = await run('verify', 'checked', rows);
    await source.sql('UPDATE orders SET total = total + 1 WHERE id % 1000 = 0');
    const changed = await run('run', 'copied', Math.floor(rows / 1000));
    return { 'first night': first, 'no change': unchanged, '0.1% changed': changed, verify };
  });
}

async function race(name: string, source: Rig, target: Rig, file: string, runs: number): Promise<void> {
  const [pipes, nights]: [number[], Record<string, Measured>[]] = [[], []];
  for (let run = 0; run < runs; run++) {
    pipes.push(await timePipe(source, target));
    nights.push(await measureNights(source, target, file));
  }
  report(name, { 'the pipe s': median(pipes) });
  for (const night of Object.keys(nights[0])) {
    const seconds = median(nights.map((each) => each[night].seconds));
    report(`${name}, ${night}`, {
      s: seconds,
      'over the pipe': seconds / median(pipes),
      'peak MB': Math.max(...nights.map((each) => each[night].megabytes)),
    });
  }
}

export async function benchPipe({ runs, scale, only }: Settings): Promise<void> {
  const rows = Math.ceil(1_000_000 * scale);
  const nameOf = (from: Family, to: Family): string => `pipe ${from} to ${to} ${rows} rows`;
  const targetsOf = (from: Family): Family[] => FAMILIES.filter((to) => only.test(nameOf(from, to)));
  if (FAMILIES.flatMap(targetsOf).length === 0) return;
  const rigs = { mariadb: await Rig.start('mariadb'), postgres: await Rig.start('postgres') };
  const directory = mkdtempSync(join(tmpdir(), 'colcodec-bench-'));
  try {
    const file = join(directory, 'job.json');
    writeFileSync(file, JSON.stringify(JOB));
    for (const from of FAMILIES) {
      if (targetsOf(from).length > 0) await loadOrders(rigs[from], rows);
      for (const to of targetsOf(from)) await race(nameOf(from, to), rigs[from], rigs[to], file, runs);
    }
  } finally {
    rmSync(directory, { recursive: true });
    await Promise.all(Object.values(rigs).map((rig) => rig.stop()));
  }
}
