import { usage } from '../../errors.js';
import { type ForgetManyResult, forgetAll } from '../../operations/forget/forget-all.js';
import {
  type ForgottenJob,
  forgetOptions,
  forgetJob,
  type ForgetOptions,
} from '../../operations/forget/forget-job.js';
import type { TableSpace } from '../../operations/forget/space.js';
import type { ForgetPlanOptions } from '../../plan-file/forget.js';
import { commandLine } from '../../plan/options/command-line.js';
import type { Call, Command } from '../command.js';
import { flagsOf, ownSwitch, CONNECTION } from '../flags.js';
import { size } from '../format.js';
import { planOptions, requireJob } from '../given-file.js';

const describeJob = ({ job, table: name, droppedColumn }: ForgottenJob): string =>
  `Job ${job} on ${name} forgotten${droppedColumn ? `, and its old column ${droppedColumn} dropped` : ''}.`;

/** `reclaim` is the command that would give the space back. There is none once the ledger has dropped the jobs. */
function describeSpace(space: TableSpace[], reclaim: string | undefined): string[] {
  const unused = space.filter(({ reclaimableBytes }) => reclaimableBytes > 0);
  return [
    ...space.flatMap(({ table: name, bytes, bytesBefore }) =>
      bytesBefore === undefined ? [] : `${name} is rebuilt: ${size(bytesBefore)} -> ${size(bytes)}.`,
    ),
    ...unused.flatMap(({ table: name, bytes, reclaimableBytes, lock, statement }) => [
      `${name} takes ${size(bytes)} of disk, of which about ${size(reclaimableBytes)} is unused. A rebuild gives that back, and ${lock}.`,
      ...(reclaim ? [] : [`To rebuild it: ${statement}`]),
    ]),
    ...(reclaim && unused.length > 0 ? [`To rebuild: ${reclaim}`] : []),
  ];
}

function describeForget(
  { jobs, space, ledgerRemoved }: Omit<ForgetManyResult, 'status'>,
  reclaim: string,
): string[] {
  const isRemembered = jobs.some(({ remembered }) => remembered);
  return [
    ...(jobs.length > 0 ? jobs.map(describeJob) : ['No job is left to forget.']),
    ...(isRemembered
      ? [
          `The ledger still knows what ${jobs.length > 1 ? 'they' : 'it'} converted, so that nothing is converted twice.`,
        ]
      : []),
    ...(ledgerRemoved
      ? ["The ledger's tables are gone. Nothing stops a column from being converted twice now."]
      : []),
    ...describeSpace(
      space,
      !ledgerRemoved && jobs.every(({ remembered }) => remembered) ? reclaim : undefined,
    ),
  ];
}

async function forgetPlanFile(call: Call): Promise<ForgetManyResult> {
  const { forgetPlan, forgetPlanOptions } = await import('../../plan-file/forget.js');
  const options = await planOptions<ForgetPlanOptions>(call, forgetPlanOptions);
  return forgetPlan(await call.open(), options);
}

export const forget: Command = {
  usage: 'forget [planfile]',
  summary: "Drop the originals and rejects of jobs, and a finished swap's old column",
  flags: {
    ...flagsOf(forgetOptions.partial({ job: true })),
    all: ownSwitch('all', 'Every job in the ledger. With --purge, the ledger goes too.'),
    ...CONNECTION,
  },
  examples: ['forget --job 1', 'forget shrink.yaml --reclaim', 'forget --all --purge'],
  async run(call) {
    const { file, all, job, schema } = call.given;
    if (all && (file ?? job) !== undefined) throw usage('--all does not go with --job or a plan file.');
    const reclaiming = (which: string): string =>
      commandLine(`forget${which}`, { job, schema, reclaim: true });
    if (file !== undefined || all) {
      const result = all
        ? await forgetAll(await call.open(), call.ledgerOptions('all'))
        : await forgetPlanFile(call);
      return call.output.finish(result, describeForget(result, reclaiming(all ? ' --all' : ' PLANFILE')));
    }
    requireJob(call, ', or give --all');
    const result = await forgetJob(await call.open(), call.ledgerOptions<ForgetOptions>('all'));
    call.output.finish(
      result,
      describeForget({ jobs: [result], space: result.space, ledgerRemoved: false }, reclaiming('')),
    );
  },
};
