import type { Knex } from 'knex';
import { abortOptions, abortSwap } from '../../operations/swap/abort.js';
import { completeOptions, completeSwap } from '../../operations/swap/complete.js';
import type { SwapResult } from '../../operations/swap/result.js';
import { startOptions, startSwap } from '../../operations/swap/start.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Call, type Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { describeMediaTypes } from '../format.js';

function describeSwap(result: SwapResult): string[] {
  const { job, status, phase, converted, rejected, compared, mended = 0, lockedMs, left = [], next } = result;
  if (phase === null && status !== 'done') return earlyEnd(status);
  if (job === null) return ['Dry run, nothing written: the swap can start.'];
  const place = [result.schema, result.table, result.column].filter(Boolean).join('.');
  if (phase === 'aborted' && status === 'done') {
    const gone =
      left.length > 0
        ? 'Its triggers and log are gone.'
        : 'Its shadow column, indexes, triggers and log are gone.';
    return [`Job ${job} aborted: ${place} was not converted. ${gone}`, ...left];
  }
  const advice = {
    ready: `When the application is ready for the new format, run: ${next}`,
    done: `The old values are in ${result.oldColumn}, until: ${next}`,
  };
  return [
    ...earlyEnd(status, 'The same command resumes.'),
    `Job ${job} ${phase}: ${plural(converted, 'cell')} of ${place} backfilled, ${count(rejected)} rejected.`,
    ...(result.mediaTypesDropped ? [describeMediaTypes(result.mediaTypesDropped)] : []),
    ...(compared === undefined
      ? []
      : [
          `${plural(compared, 'row')} compared, ${count(mended)} mended${lockedMs ? `; the table was locked for ${lockedMs} ms` : ''}.`,
        ]),
    ...left,
    ...(status === 'done' && (phase === 'ready' || phase === 'done') ? [advice[phase]] : []),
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
      ...flagsOf(startOptions, {
        column: 'The column',
        type: "The new column's type, such as 'binary(20)'",
        dryRun: 'Run the checks and say what the ALTERs cost, but write nothing',
        again: 'Convert the values a second time, though a finished job has converted them',
      }),
      ...CONNECTION,
    },
    examples: [
      'swap start --table mail --column body --direction decode',
      "swap start --table files --column sha1 --direction decode --codec hex --type 'binary(20)'",
    ],
    run: running(startSwap),
  },
  {
    usage: 'complete',
    summary: 'Compare every row, and exchange the columns under a short lock',
    flags: {
      ...flagsOf(completeOptions, {
        onBadRow: 'With rejects open: refuse, make them NULL, or keep their bytes as they are',
      }),
      ...CONNECTION,
    },
    examples: ['swap complete --job 1'],
    run: running(completeSwap),
  },
  {
    usage: 'abort',
    summary: 'Remove the shadow column and the triggers',
    flags: { ...flagsOf(abortOptions.pick({ job: true, schema: true, retryForMs: true })), ...CONNECTION },
    examples: ['swap abort --job 1'],
    run: running(abortSwap),
  },
];
