import { LiveWriter } from '../live-writer.js';
import { measureCli, report, type Rig, type Settings } from './rig.js';

/** A swap under a writer that inserts, updates, deletes and changes keys. */
export async function benchSwap(rig: Rig, { scale, only }: Settings): Promise<void> {
  const rows = Math.ceil(1_000_000 * scale);
  const name = `${rig.family} swap ${rows} x 256 B`;
  if (!only.test(name)) return;
  await rig.seed('seed', rows, 256);
  await rig.load(
    't',
    `id BIGINT PRIMARY KEY, v ${rig.text} NOT NULL`,
    `SELECT id, ${rig.encode('raw')} FROM seed`,
  );

  const writer = new LiveWriter(rig.knex, rows, 1);
  const start = await measureCli([
    'swap',
    'start',
    '--url',
    rig.url,
    '--table',
    't',
    '--column',
    'v',
    '--direction',
    'decode',
  ]);
  const duringStart = writer.longestMs;
  writer.longestMs = 0;
  const complete = await measureCli(['swap', 'complete', '--url', rig.url, '--job', '1']);
  await writer.stop();

  const lost = await writer.lostWrites();
  if (lost.length > 0)
    throw new Error(`Acknowledged writes were lost at the ids ${lost.slice(0, 10).join()}.`);
  const touched = [...writer.expected.keys()].filter((id) => id >= 1 && id <= rows);
  await rig.expectCount(
    `SELECT COUNT(*) FROM t JOIN seed USING (id) WHERE v = raw AND id NOT IN (${[0, ...touched].join()})`,
    rows - touched.length,
  );
  report(name, {
    'start s': start.seconds,
    'complete s': complete.seconds,
    'writes kept': writer.acknowledged,
    'longest write during start ms': Math.ceil(duringStart),
    'longest write during complete ms': Math.ceil(writer.longestMs),
    'table locked ms': complete.result.lockedMs,
  });
}
