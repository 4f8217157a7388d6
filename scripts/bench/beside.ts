import { measureCli, median, report, type Measured, type Rig, type Settings } from './rig.js';
import { commandFor, nameOf, onFreshTable, SHAPES, type Task } from './task.js';

/** What a change costs: this build's decode over that of the build that --beside names. */
export async function benchBeside(rig: Rig, { runs, scale, only, beside }: Settings): Promise<void> {
  if (beside === undefined) return;
  for (const shape of SHAPES) {
    const rows = Math.ceil(shape.rows * scale);
    const title = (task: Task): string =>
      `${rig.family} beside another build, ${nameOf(task)} ${rows} x ${shape.name}`;
    const tasks = [false, true]
      .map((into): Task => ({ direction: 'decode', into, rows }))
      .filter((task) => only.test(title(task)));
    if (tasks.length === 0) continue;
    await rig.seed('seed', rows, shape.size);
    await rig.useBufferPool();

    for (const task of tasks) {
      const args = [...commandFor(task), '--url', rig.url];
      const [ours, theirs]: Measured[][] = [[], []];
      const turns = [
        async () => ours.push(await onFreshTable(rig, task, () => measureCli(args))),
        async () => theirs.push(await onFreshTable(rig, task, () => measureCli(args, {}, beside))),
      ];
      // They take turns at going first, so that a server that warms up or slows down favours neither.
      for (let run = 0; run < runs; run++)
        for (const turn of run % 2 ? turns.toReversed() : turns) await turn();

      const seconds = (all: Measured[]): number => median(all.map((each) => each.seconds));
      const peak = (all: Measured[]): number => Math.max(...all.map((each) => each.megabytes));
      report(title(task), {
        s: seconds(ours),
        'the other s': seconds(theirs),
        'over the other': seconds(ours) / seconds(theirs),
        'run by run': ours.map((each, run) => (each.seconds / theirs[run].seconds).toFixed(2)).join(' '),
        'peak MB': `${peak(ours)} and ${peak(theirs)}`,
      });
    }
  }
}
