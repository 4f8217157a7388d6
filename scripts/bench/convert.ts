import { queryOnce } from '../servers/server.js';
import { measureCli, median, report, timed, type Rig, type Settings } from './rig.js';

const SHAPES = [
  { name: '256 B', rows: 1_000_000, size: 256 },
  { name: '64 KiB', rows: 8000, size: 65_536 },
];
const LOOP_ROWS = 10_000;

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

function contest(
  rig: Rig,
  direction: 'encode' | 'decode',
  into: boolean,
): { load(rows: number): Promise<void>; update: string; check: string } {
  const target = into ? 'd' : 'v';
  // In place, the column must hold both forms. PostgreSQL's functions then need a cast between text and bytea.
  const asBytes = (text: string): string =>
    rig.family === 'postgres' && !into ? `convert_to(${text}, 'UTF8')` : text;
  const asText = (bytes: string): string =>
    rig.family === 'postgres' && !into ? `convert_from(${bytes}, 'UTF8')` : bytes;
  const types = !into ? [rig.blob] : direction === 'decode' ? [rig.text, rig.blob] : [rig.blob, rig.text];
  const columns = `id BIGINT PRIMARY KEY, v ${types[0]}${into ? `, d ${types[1]}` : ''}`;
  const source = direction === 'decode' ? asBytes(rig.encode('raw')) : 'raw';
  return {
    load: (rows) =>
      rig.load('t', columns, `SELECT id, ${source}${into ? ', NULL' : ''} FROM seed WHERE id <= ${rows}`),
    update: `UPDATE t SET ${target} = ${direction === 'decode' ? rig.decode(asText('v')) : asBytes(rig.encode('v'))}`,
    check: `SELECT COUNT(*) FROM t JOIN seed USING (id) WHERE raw = ${direction === 'decode' ? target : rig.decode(asText(target))}`,
  };
}

/** colcodec beside one UPDATE, and beside a Knex loop. */
export async function benchConvert(rig: Rig, { runs, scale, only }: Settings): Promise<void> {
  for (const shape of SHAPES) {
    const rows = Math.ceil(shape.rows * scale);
    let seeded = false;
    for (const [direction, into] of [
      ['decode', true],
      ['decode', false],
      ['encode', true],
      ['encode', false],
    ] as const) {
      const name = `${rig.family} ${direction} ${into ? '--into' : 'in place'} ${rows} x ${shape.name}`;
      if (!only.test(name)) continue;
      if (!seeded) await rig.seed('seed', rows, shape.size);
      seeded = true;
      const { load, update, check } = contest(rig, direction, into);
      const checked = async <T>(count: number, work: () => Promise<T>): Promise<T> => {
        await load(count);
        const result = await work();
        await rig.expectCount(check, count);
        return result;
      };
      const args = [
        direction,
        '--url',
        rig.url,
        '--table',
        't',
        '--column',
        'v',
        ...(into ? ['--into', 'd'] : []),
      ];
      const [theirs, ours] = [[] as number[], []] as [number[], Awaited<ReturnType<typeof measureCli>>[]];
      for (let run = 0; run < runs; run++) {
        // On a new connection, as colcodec's are: the one that loaded the table has its pages mapped already.
        theirs.push(await checked(rows, () => timed(() => queryOnce(rig.url, update))));
        ours.push(await checked(rows, () => measureCli(args)));
      }
      const seconds = median(ours.map((each) => each.seconds));
      report(name, {
        'colcodec s': seconds,
        'UPDATE s': median(theirs),
        ratio: seconds / median(theirs),
        'peak MB': Math.max(...ours.map((each) => each.megabytes)),
      });

      if (direction !== 'decode' || !into || shape !== SHAPES[0]) continue;
      const few = Math.min(rows, LOOP_ROWS);
      const loopRate = few / (await checked(few, () => timed(() => knexLoop(rig))));
      report(`${rig.family} Knex loop ${few} x ${shape.name}`, {
        'rows/s': Math.round(loopRate),
        'colcodec is faster by': rows / seconds / loopRate,
      });
    }
  }
}
