/** A swap under faults, while an application writes. */
import { Random } from '../../src/operations/parity/random.js';
import { LiveWriter } from '../live-writer.js';
import { createDatabase, open, query } from '../servers/server.js';
import { columnsOf } from '../swap-events.js';
import { startProxy } from './proxy.js';
import { Ordeal, type Fault, type Round } from './round.js';

const ROWS = 400;
const FAULTS_PER_COMMAND = 30;
const SPACING = 30;

/** A command's faults begin at the first packet that matches one of these, so that its later steps get their share. */
const ONSETS: Record<string, RegExp[]> = {
  start: [/./, /ADD COLUMN/, /CREATE TRIGGER/],
  complete: [/./, /Com_alter_table|relfilenode/, /LOCK TABLES|ACCESS EXCLUSIVE/],
  abort: [/./],
};

/** A new process takes a second, and a server's restart several, so those get smaller shares. */
function drawFault(random: Random): Fault {
  const dice = random.below(100);
  if (dice < 11) return dice < 1 ? 'kill -9 of the server' : 'kill -9 of the CLI';
  return dice < 55 ? 'cut before COMMIT' : 'cut after COMMIT';
}

/** The server is gone or coming back. Any other error is one that the swap has caused the application. */
function isOutage(error: unknown): boolean {
  const { code = '', message } = error as { code?: string; message: string };
  return (
    /^(ECONN|EPIPE|PROTOCOL_|57P0|08)/.test(code) ||
    /connection (terminated|lost|error|ended)|closed state|not queryable/i.test(message)
  );
}

/** `swap start`, then `complete` or `abort`, each under faults, and then a check of every row. Returns the rows checked. */
export async function runSwapRound({ server, seed, faults, struck }: Round): Promise<number> {
  const random = new Random(seed);
  const [indexed, aborts] = [seed % 2 === 0, seed % 5 === 4];
  const { url, drop } = await createDatabase(server.url);
  const knex = await open(url, { pool: { min: 0, max: 1, propagateCreateError: true } });
  let judge: Ordeal['judge'] = () => 'pass';
  const proxy = await startProxy(url, (packet) => judge(packet));
  let writer: LiveWriter | undefined;

  async function endure(args: string[]): Promise<Record<string, unknown>> {
    const processes = seed % 7 === 3 ? 2 : 1;
    if (processes === 2) struck('second process');
    const plan = faults ? [...faults] : Array.from({ length: FAULTS_PER_COMMAND }, () => drawFault(random));
    const ordeal = new Ordeal(server, random, plan, struck, SPACING);
    const onset = ONSETS[args[0]][faults ? 0 : random.below(ONSETS[args[0]].length)];
    let begun = false;
    judge = (packet) => {
      begun ||= onset.test(packet);
      return begun ? ordeal.judge(packet) : 'pass';
    };
    const { stdout } = await ordeal.run(
      ['swap', ...args, '--url', proxy.url, '--retry-for', '10m', '--json'],
      processes,
      {
        takesWorkers: args[0] !== 'abort',
      },
    );
    return JSON.parse(stdout) as Record<string, unknown>;
  }

  try {
    const initial = (id: number): Buffer => new Random(seed * ROWS + id).bytes(16 + (id % 100));
    const ids = Array.from({ length: ROWS }, (_, i) => i + 1);
    await query(
      knex,
      `CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(400) ${server.family === 'mariadb' ? 'COLLATE latin1_bin' : ''} NOT NULL, n INT)`,
    );
    await knex.batchInsert(
      't',
      ids.map((id) => ({ id, v: initial(id).toString('base64') })),
      200,
    );
    if (indexed)
      for (const index of ['UNIQUE INDEX by_v ON t (v)', 'INDEX by_n ON t (n, v)'])
        await query(knex, `CREATE ${index}`);
    writer = new LiveWriter(knex, ROWS, -seed, { initial, survives: isOutage, pauseMs: 150 });
    struck('concurrent writer');

    const type = indexed && server.family === 'mariadb' ? ['--type', 'varbinary(300)'] : [];
    const start = [
      'start',
      '--table',
      't',
      '--column',
      'v',
      '--direction',
      'decode',
      '--batch-rows',
      '10',
      ...type,
    ];
    const { job } = await endure(start);
    const end = await endure(
      aborts ? ['abort', '--job', String(job)] : ['complete', '--job', String(job), '--batch-rows', '50'],
    );
    await writer.stop();

    const lost = await writer.lostWrites();
    const rows = await knex<{ id: number; v: string | Buffer }>('t').select('id', 'v');
    const held = new Map(rows.map(({ id, v }) => [id, v]));
    const wrong = ids.filter((id) => {
      const v = held.get(id);
      return (
        !writer?.expected.has(id) &&
        !(aborts ? v === initial(id).toString('base64') : Buffer.isBuffer(v) && v.equals(initial(id)))
      );
    });
    if (lost.length + wrong.length > 0)
      throw new Error(`Writes were lost at the ids [${lost}], and rows at [${wrong}].`);
    // The triggers saw every write, so a row that the proof had to mend is a fault in following them.
    if (end.phase !== (aborts ? 'aborted' : 'done') || end.rejected || end.mended)
      throw new Error(`The summary is ${JSON.stringify(end)}.`);
    const columns = (await columnsOf(knex)).sort().join();
    if (columns !== [...(aborts ? [] : [end.oldColumn]), 'id', 'n', 'v'].join())
      throw new Error(`The columns are ${columns}.`);
    // This fails if a trigger is left without its log, or the index has not got its name.
    await knex('t').insert({ id: 0, v: 'last' });
    if (indexed) {
      const refusal = await knex('t')
        .insert({ id: 2 ** 30, v: 'last' })
        .then(String, String);
      if (!/['".]by_v['"]/.test(refusal)) throw new Error(`A duplicate gave: ${refusal}`);
    }
    return rows.length;
  } catch (error) {
    throw new Error(`The swap round with seed ${seed} failed. ${(error as Error).message}`, { cause: error });
  } finally {
    await writer?.stop().catch(() => {});
    await proxy.close();
    await knex.destroy();
    await drop();
  }
}
