import { measureCli, median, report, type Measured, type Rig, type Settings } from './rig.js';
import { commandFor, nameOf, onFreshTable, type Task } from './task.js';

const SMALL = 300_000;

function jobThenVerify(rig: Rig, task: Task): Promise<Record<'job' | 'verify', Measured>> {
  return onFreshTable(rig, task, async () => {
    const job = await measureCli([...commandFor(task), '--url', rig.url]);
    const verify = await measureCli(['verify', '--job', String(job.result.job), '--url', rig.url]);
    if (verify.result.checked !== task.rows)
      throw new Error(`verify --job checked ${verify.result.checked} cells, not ${task.rows}.`);
    return { job, verify };
  });
}

/** `verify --job` beside the job that it checks, and the memory of both, also at ten times the rows. */
export async function benchVerify(rig: Rig, { runs, scale, only }: Settings): Promise<void> {
  const small = Math.ceil(SMALL * scale);
  const title = (task: Task): string => `${rig.family} verify --job of ${nameOf(task)} ${task.rows} x 256 B`;
  const tasks = [false, true]
    .flatMap((into) => [small, small * 10].map((rows): Task => ({ direction: 'decode', into, rows })))
    .filter((task) => only.test(title(task)));
  if (tasks.length === 0) return;
  await rig.seed('seed', Math.max(...tasks.map(({ rows }) => rows)), 256);
  await rig.useBufferPool();

  for (const task of tasks) {
    const measured: Record<'job' | 'verify', Measured>[] = [];
    // The large table is there for its memory, which one run shows.
    for (let run = 0; run < (task.rows === small ? runs : 1); run++)
      measured.push(await jobThenVerify(rig, task));
    const seconds = (part: 'job' | 'verify'): number => median(measured.map((each) => each[part].seconds));
    const peak = (part: 'job' | 'verify'): number =>
      Math.max(...measured.map((each) => each[part].megabytes));
    report(title(task), {
      s: seconds('verify'),
      'the job s': seconds('job'),
      'over the job': seconds('verify') / seconds('job'),
      'peak MB': peak('verify'),
      "the job's peak MB": peak('job'),
    });
  }
}
