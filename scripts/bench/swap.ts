import { startCli } from '../cli.js';
import { LiveWriter } from '../live-writer.js';
import { report, type Rig, type Settings } from './rig.js';

interface Timed {
  seconds: number;
  result: Record<string, number>;
  /** When the notice that begins so was printed, in seconds from the start. */
  at(text: string): number;
}

async function runSwap(rig: Rig, args: string[]): Promise<Timed> {
  const started = performance.now();
  const elapsed = (): number => (performance.now() - started) / 1000;
  const { child, ended } = startCli(['swap', ...args, '--url', rig.url, '--json']);
  const printed: [string, number][] = [];
  child.stderr?.on('data', (text: string) => printed.push([text, elapsed()]));
  const { code, stdout, stderr } = await ended;
  if (code !== 0) throw new Error(`colcodec swap ${args[0]} ended with ${code}: ${stderr.slice(-2000)}`);
  return {
    seconds: elapsed(),
    result: JSON.parse(stdout) as Timed['result'],
    at: (text) => printed.find(([chunk]) => chunk.includes(`"message":"${text}`))?.[1] ?? NaN,
  };
}

/** A swap under a writer that inserts, updates, deletes, changes keys and saves whole rows. */
async function measure(rig: Rig, name: string, rows: number, indexed: boolean): Promise<void> {
  const mariadb = rig.family === 'mariadb';
  const type = indexed
    ? `VARCHAR(400) ${mariadb ? 'COLLATE latin1_bin' : ''} NOT NULL UNIQUE`
    : `${rig.text} NOT NULL`;
  await rig.seed('seed', rows, indexed ? 20 : 256);
  await rig.load('t', `id BIGINT PRIMARY KEY, v ${type}`, `SELECT id, ${rig.encode('raw')} FROM seed`);

  const writer = new LiveWriter(rig.knex, rows, 1);
  const cells = ['--table', 't', '--column', 'v', '--direction', 'decode'];
  const start = await runSwap(rig, [
    'start',
    ...cells,
    ...(indexed && mariadb ? ['--type', 'varbinary(300)'] : []),
  ]);
  const duringStart = writer.longestMs;
  writer.longestMs = 0;
  const complete = await runSwap(rig, ['complete', '--job', String(start.result.job)]);
  await writer.stop();

  const lost = await writer.lostWrites();
  if (lost.length > 0)
    throw new Error(`Acknowledged writes were lost at the ids ${lost.slice(0, 10).join()}.`);
  const touched = [...writer.expected.keys()].filter((id) => id >= 1 && id <= rows);
  await rig.expectCount(
    `SELECT COUNT(*) FROM t JOIN seed USING (id) WHERE v = raw AND id NOT IN (${[0, ...touched].join()})`,
    rows - touched.length,
  );
  const backfill = start.seconds - start.at('Job');
  const proof = complete.at('The proof is done') - complete.at('Comparing');
  report(name, {
    'backfill s': backfill,
    'proof s': proof,
    'proof / backfill': proof / backfill,
    'complete s': complete.seconds,
    'writes kept': writer.acknowledged,
    'longest write during start ms': Math.ceil(duringStart),
    'longest write during complete ms': Math.ceil(writer.longestMs),
    'table locked ms': complete.result.lockedMs,
  });
}

export async function benchSwap(rig: Rig, { scale, only }: Settings): Promise<void> {
  const rows = Math.ceil(1_000_000 * scale);
  for (const indexed of [false, true]) {
    const name = `${rig.family} swap ${rows} x ${indexed ? '20 B, unique' : '256 B'}`;
    if (only.test(name)) await measure(rig, name, rows, indexed);
  }
}
