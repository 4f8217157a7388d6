import { abortSwap } from '../../operations/swap/abort.js';
import { completeSwap } from '../../operations/swap/complete.js';
import type { SwapResult } from '../../operations/swap/shared.js';
import { startSwap } from '../../operations/swap/start.js';
import type { Knex } from 'knex';
import { earlyEnd, type Call, type Command } from '../command.js';
import {
  CODING,
  CONNECTION,
  DIRECTION,
  grouped,
  JOB,
  KEY,
  PACING,
  SIDE_EFFECTS,
  text,
  toggle,
} from '../flags.js';
import { count, plural } from '../format.js';

function describeSwap({
  job,
  status,
  phase,
  converted,
  rejected,
  oldColumn,
  lockedMs,
}: SwapResult): string[] {
  if (phase === null && status !== 'done') return earlyEnd(status);
  if (job === null) return ['Dry run, nothing written: the swap can start.'];
  if (phase === 'aborted') return [`Job ${job} aborted: the table is as it was.`];
  const next = {
    ready: `When the application is ready for the new format, run: colcodec swap complete --job ${job}`,
    done: `The old values are in ${oldColumn}, until: colcodec forget --job ${job}`,
  };
  return [
    ...earlyEnd(status).map((line) => `${line} The same command resumes.`),
    `Job ${job} ${phase}: ${plural(converted, 'cell')} backfilled, ${count(rejected)} rejected${lockedMs ? `; the table was locked for ${lockedMs} ms` : ''}.`,
    ...(status === 'done' && (phase === 'ready' || phase === 'done') ? [next[phase]] : []),
  ];
}

function running<Options>(operation: (knex: Knex, options: Options) => Promise<SwapResult>): Command['run'] {
  return async (call: Call) => {
    const result = await operation(await call.open(), await call.runOptions<Options>());
    call.output.finish(result, describeSwap(result));
  };
}

export const swapCommands: Command[] = [
  {
    usage: 'start',
    summary: 'Add a shadow column and triggers, backfill, and catch up',
    flags: {
      ...grouped('Cells:', {
        table: text('The table', { demandOption: true }),
        column: text('The column', { demandOption: true }),
        direction: { ...DIRECTION, demandOption: true },
        ...KEY,
      }),
      ...CODING,
      ...grouped('Safety:', {
        'dry-run': toggle('Run the checks and say what the ALTERs cost, but write nothing'),
        again: toggle('Convert a column that a finished job has already converted'),
        ...SIDE_EFFECTS,
      }),
      ...PACING,
      ...CONNECTION,
    },
    examples: ['swap start --table mail --column body --direction decode'],
    run: running(startSwap),
  },
  {
    usage: 'complete',
    summary: 'Catch up, and exchange the columns under a short lock',
    flags: {
      ...JOB,
      'on-bad-row': text('With rejects open: refuse, make them NULL, or keep their bytes as they are', {
        choices: ['stop', 'null', 'keep'],
        defaultDescription: 'stop',
      }),
      ...PACING,
      ...CONNECTION,
    },
    examples: ['swap complete --job 1'],
    run: running(completeSwap),
  },
  {
    usage: 'abort',
    summary: 'Remove the shadow column and the triggers',
    flags: { ...JOB, 'retry-for': { ...PACING['retry-for'], group: undefined }, ...CONNECTION },
    examples: ['swap abort --job 1'],
    run: running(abortSwap),
  },
];
