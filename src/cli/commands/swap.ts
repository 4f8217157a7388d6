import type { Knex } from 'knex';
import { abortOptions, abortSwap } from '../../operations/swap/abort.js';
import { completeOptions, completeSwap } from '../../operations/swap/complete.js';
import type { SwapResult } from '../../operations/swap/result.js';
import { startOptions, startSwap } from '../../operations/swap/start.js';
import type { CompletePlanOptions } from '../../plan-file/complete.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Call, type Command } from '../command.js';
import { CONNECTION, flagsOf, RECODE_WORDING } from '../flags.js';
import { describeForecast, scriptOf, withScript } from '../forecast.js';
import { describeMediaTypes, size, table } from '../format.js';
import { planOptions, requireJob } from '../given-file.js';

function describeRehearsal(
  status: string,
  dryRun: NonNullable<SwapResult['dryRun']>,
  name?: string,
): string[] {
  const { converted, rejected, bytesBefore, bytesAfter } = dryRun;
  const lines = [
    ...earlyEnd(status),
    'Dry run, nothing written: the swap can start.',
    `Its backfill would end with: ${plural(converted, 'cell')} converted, ${count(rejected)} rejected; ${size(bytesBefore)} -> ${size(bytesAfter)}.`,
    ...describeForecast(name, dryRun),
  ];
  return withScript(lines, dryRun.sql && scriptOf(dryRun.sql, { isSwap: true }));
}

function describeSwap(result: SwapResult, name?: string): string[] {
  const { job, status, phase, converted, rejected, compared, mended = 0, lockedMs, left = [], next } = result;
  if (result.dryRun) return describeRehearsal(status, result.dryRun, name);
  if (phase === null && status !== 'done') return earlyEnd(status);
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
    call.output.finish(result, describeSwap(result, call.given.table as string | undefined));
  };
}

async function completePlanFile(call: Call): Promise<void> {
  const { completePlan, completePlanOptions } = await import('../../plan-file/complete.js');
  const options = await planOptions<CompletePlanOptions>(call, completePlanOptions);
  const result = await completePlan(await call.open(), options);
  const { name, status, swaps } = result;
  const rows = swaps.map((each) => [
    `${each.table}.${each.column}`,
    each.job ?? '',
    each.phase ?? '',
    each.rejected,
    each.mended ?? 0,
    each.lockedMs ? `${each.lockedMs} ms` : '',
  ]);
  const ending =
    swaps.length > 0
      ? 'The old values stay in columns of their own, until: colcodec forget PLANFILE'
      : `The plan ${name} has no swap left to complete.`;
  call.output.finish(result, [
    ...earlyEnd(status, 'The same command resumes.'),
    ...(rows.length > 0 ? table(['column', 'job', 'status', 'rejected', 'mended', 'locked for'], rows) : []),
    ...swaps.flatMap(({ left = [] }) => left),
    ...(status === 'done' ? [ending] : []),
  ]);
}

export const swapCommands: Command[] = [
  {
    usage: 'start',
    summary: 'Add a shadow column and triggers, backfill, and catch up',
    flags: {
      ...flagsOf(startOptions, {
        ...RECODE_WORDING,
        direction: 'Which way to convert; or give --from and --to',
        column: 'The column',
        type: "The new column's type, such as 'binary(20)' or uuid",
        dryRun: 'Run the checks, convert every row and say what the ALTERs cost, but write nothing',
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
    usage: 'complete [planfile]',
    summary: 'Compare every row, and exchange the columns under a short lock',
    flags: {
      ...flagsOf(completeOptions.partial({ job: true }), {
        onBadRow: 'With rejects open: refuse, make them NULL, or keep their bytes as they are',
      }),
      ...CONNECTION,
    },
    examples: ['swap complete --job 1', 'swap complete shrink.yaml'],
    run(call: Call): Promise<void> {
      if (call.given.file !== undefined) return completePlanFile(call);
      requireJob(call);
      return running(completeSwap)(call);
    },
  },
  {
    usage: 'abort',
    summary: 'Remove the shadow column and the triggers',
    flags: { ...flagsOf(abortOptions.pick({ job: true, schema: true, retryForMs: true })), ...CONNECTION },
    examples: ['swap abort --job 1'],
    run: running(abortSwap),
  },
];
