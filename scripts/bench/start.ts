import { startProcess } from '../cli.js';
import { measureCli, median, report, timed, type Rig, type Settings } from './rig.js';

const RUNS = 21;

/** The whole of a command that has next to nothing to do, beside that of Node itself. */
export async function benchStart(rig: Rig, { only }: Settings): Promise<void> {
  const name = `${rig.family} start-up`;
  if (!only.test(name)) return;
  await rig.load('t', `id BIGINT PRIMARY KEY, v ${rig.text}, d ${rig.blob}`, "SELECT 1, 'Y2F0', NULL");
  const args = ['decode', '--url', rig.url, '--table', 't', '--column', 'v', '--into', 'd', '--dry-run'];
  const [ours, bare]: number[][] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    ours.push((await measureCli(args)).seconds);
    bare.push(await timed(() => startProcess(process.execPath, ['-e', '']).ended));
  }
  report(name, {
    'a dry run on one row s': median(ours),
    'Node alone s': median(bare),
    ratio: median(ours) / median(bare),
  });
}
