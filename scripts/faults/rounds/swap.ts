/** A swap under faults: `start`, and then either `complete` and `forget`, or `abort`. */
import { columnsOf } from '../../swap-events.js';
import type { Summary } from '../ordeal.js';
import type { Round } from './round.js';
import { SwapTable } from './swap-table.js';

/** A command's faults begin at the first packet that matches one of its onsets, so that its later steps get their share. */
const STEPS = {
  start: { most: 40, spacing: 30, onsets: [/./, /ADD COLUMN/, /CREATE TRIGGER/] },
  complete: {
    most: 14,
    spacing: 25,
    onsets: [/./, /Com_alter_table|relfilenode/, /LOCK TABLES|ACCESS EXCLUSIVE/],
  },
  abort: { most: 4, spacing: 12, onsets: [/./] },
};

function endureStep(round: Round, step: keyof typeof STEPS, flags: string[]): Promise<Summary> {
  const { onsets, ...pace } = STEPS[step];
  return round.endure(['swap', step, ...flags, '--url', round.url, '--retry-for', '10m'], {
    ...pace,
    name: `swap ${step}`,
    onset: onsets[round.random.below(onsets.length)],
    processes: round.seed % 7 === 3 ? 2 : 1,
    isBatched: step !== 'abort',
  });
}

export async function playSwap(round: Round): Promise<number> {
  const { seed, knex } = round;
  const [aborts, isLoaded] = [seed % 11 >= 9, seed % 3 === 1];
  const table = new SwapTable(round, seed % 2 === 0);
  await table.create();
  const type = table.isIndexed && round.family === 'mariadb' ? ['--type', 'varbinary(300)'] : [];
  const column = ['--table', 't', '--column', 'v', '--direction', 'decode', ...type];

  let job: string[];
  let end: Summary;
  try {
    if (!isLoaded) table.startWriter();
    job = ['--job', String((await endureStep(round, 'start', [...column, '--batch-rows', '30'])).job)];
    const shadows = (await columnsOf(knex)).filter((name) => name.endsWith('_new'));
    if (shadows.length !== 1) throw new Error(`After swap start, the shadows are [${shadows}].`);
    await table.check(shadows[0], 'bytes', 'swap start');
    if (isLoaded) await table.loadPastTheTriggers();
    end = await (aborts
      ? endureStep(round, 'abort', job)
      : endureStep(round, 'complete', [...job, '--batch-rows', '100']));
  } finally {
    await table.stopWriter();
  }

  const checked = await table.check(
    'v',
    aborts ? 'base64' : 'bytes',
    aborts ? 'swap abort' : 'swap complete',
  );
  // Where the triggers saw every write, a row that the proof had to mend is a fault in following them.
  if (end.phase !== (aborts ? 'aborted' : 'done') || end.rejected || (end.mended && !isLoaded))
    throw new Error(`The summary is ${JSON.stringify(end)}.`);
  if (!aborts) {
    await table.checkColumns(end.oldColumn);
    const forget = { name: 'forget', most: 2, spacing: 15, isBatched: false, alreadyDone: 'NO_JOB' };
    await round.endure(['forget', ...job, '--url', round.url], forget);
    await table.check('v', 'bytes', 'forget');
  }
  await table.checkColumns();
  await table.checkWritable();
  return checked;
}
