import { queryOnce } from '../servers/server.js';
import { keyKinds, type KeyKind } from './keys.js';
import { startLink } from './link.js';
import { measureCli, median, report, timed, type Measured, type Rig, type Settings } from './rig.js';
import { commandFor, nameOf, onFreshTable, SHAPES, type Task } from './task.js';

const LOOP_ROWS = 10_000;
const FAR_MS = 20;
const TRIP_ROWS = 50_000;

/** What people write by hand: read a page, and update each row. */
async function knexLoop(rig: Rig): Promise<void> {
  for (let after = 0; ;) {
    const rows = await rig
      .knex<{ id: number; v: string; d: Buffer }>('t')
      .select('id', 'v')
      .where('id', '>', after)
      .orderBy('id')
      .limit(1000);
    if (rows.length === 0) return;
    for (const { id, v } of rows)
      await rig
        .knex('t')
        .where({ id })
        .update({ d: Buffer.from(v, 'base64') });
    after = rows[rows.length - 1].id;
  }
}

type Figures = Pick<Measured, 'seconds'> & { megabytes?: number; trips?: number };

interface Contender {
  /** What follows the task's name. */
  variant: string;
  /** The variant that its time is divided by. */
  beside?: string;
  run(): Promise<Figures>;
}

const UPDATE = 'one UPDATE';

function colcodec(
  rig: Rig,
  task: Task,
  how: { flags?: string[]; key?: KeyKind; far?: boolean } = {},
): Contender['run'] {
  const args = [...commandFor(task), ...(how.flags ?? [])];
  const work = async (): Promise<Figures> => {
    if (!how.far) return measureCli([...args, '--url', rig.url]);
    const link = await startLink(rig.url, FAR_MS);
    const measured = await measureCli([...args, '--url', link.url]).finally(() => link.close());
    return { ...measured, trips: link.trips };
  };
  return () => onFreshTable(rig, task, work, how.key);
}

/** Each comes after the one that it stands beside. */
function contendersFor(rig: Rig, task: Task, small: boolean): Contender[] {
  // On a new connection, as colcodec's are: the one that loaded the table has its pages mapped already.
  const update = async (): Promise<Figures> => ({
    seconds: await onFreshTable(rig, task, (statement) => timed(() => queryOnce(rig.url, statement))),
  });
  const all: Contender[] = [
    { variant: UPDATE, run: update },
    { variant: 'default', beside: UPDATE, run: colcodec(rig, task) },
  ];
  if (task.into)
    all.push({
      variant: '--on-server',
      beside: UPDATE,
      run: colcodec(rig, task, { flags: ['--on-server'] }),
    });
  if (!task.into || task.direction !== 'decode' || !small) return all;

  const { integer, ...others } = keyKinds(rig.family);
  const few = { ...task, rows: Math.min(task.rows, TRIP_ROWS) };
  const loop = async (): Promise<Figures> => {
    const rows = Math.min(task.rows, LOOP_ROWS);
    return {
      seconds:
        ((await onFreshTable(rig, { ...task, rows }, () => timed(() => knexLoop(rig)))) * task.rows) / rows,
    };
  };
  return [
    ...all,
    ...Object.entries(others).map(([kind, key]) => ({
      variant: `${kind} key`,
      beside: 'default',
      run: colcodec(rig, task, { key }),
    })),
    { variant: `at ${FAR_MS} ms`, beside: 'default', run: colcodec(rig, task, { far: true }) },
    ...Object.entries({ integer, text: others.text }).map(([kind, key]) => ({
      variant: `trips for ${few.rows} rows by ${kind}`,
      run: colcodec(rig, few, { far: true, key }),
    })),
    { variant: `Knex loop, from ${LOOP_ROWS} rows`, beside: 'default', run: loop },
  ];
}

/** Runs the contenders in turn, so that a slow minute falls on all of them. */
async function race(name: string, contenders: Contender[], runs: number): Promise<void> {
  const results = new Map(contenders.map(({ variant }) => [variant, [] as Figures[]]));
  for (let run = 0; run < runs; run++)
    for (const contender of contenders) results.get(contender.variant)?.push(await contender.run());
  const secondsOf = (variant: string): number =>
    median(results.get(variant)?.map(({ seconds }) => seconds) ?? []);
  for (const { variant, beside } of contenders) {
    const most = (figure: 'megabytes' | 'trips'): number =>
      Math.max(...(results.get(variant) ?? []).map((figures) => figures[figure] ?? 0));
    report(`${name} ${variant}`, {
      s: secondsOf(variant),
      ...(beside && results.has(beside) && { [`over ${beside}`]: secondsOf(variant) / secondsOf(beside) }),
      ...(most('megabytes') > 0 && { 'peak MB': most('megabytes') }),
      ...(most('trips') > 0 && { 'round trips': most('trips') }),
    });
  }
}

/** colcodec beside one UPDATE; and beside itself with another key, or with the server far away. */
export async function benchConvert(rig: Rig, { runs, scale, only }: Settings): Promise<void> {
  for (const shape of SHAPES) {
    const rows = Math.ceil(shape.rows * scale);
    let seeded = false;
    for (const direction of ['decode', 'encode'] as const) {
      for (const into of [true, false]) {
        const name = `${rig.family} ${nameOf({ direction, into })} ${rows} x ${shape.name}`;
        const all = contendersFor(rig, { direction, into, rows }, shape === SHAPES[0]);
        const named = all.filter(({ variant }) => only.test(`${name} ${variant}`));
        if (named.length === 0) continue;
        if (!seeded) await rig.seed('seed', rows, shape.size);
        seeded = true;
        await rig.useBufferPool();
        await race(
          name,
          all.filter((one) => named.some((other) => other === one || other.beside === one.variant)),
          runs,
        );
      }
    }
  }
}
