import { usage } from '../../errors.js';
import {
  verifyColumn,
  verifyOptions,
  type VerifyOptions,
  type VerifyResult,
} from '../../operations/verify/verify-column.js';
import {
  verifyJob,
  type VerifyJobOptions,
  verifyJobOptions,
  type VerifyJobResult,
} from '../../operations/verify/verify-job.js';
import type { VerifyPlanOptions } from '../../plan-file/verify.js';
import { commandLine } from '../../plan/options/command-line.js';
import { names } from '../../plan/options/schemas.js';
import { PACING_OPTIONS } from '../../plan/options/table.js';
import { recipeOptions } from '../../plan/recipe.js';
import { count, plural } from '../../plural.js';
import { Pipeline } from '../../values/pipeline.js';
import { type Call, type Command, earlyEnd } from '../command.js';
import { CONNECTION, flagsOf, RECODE_WORDING } from '../flags.js';
import { describeEntry, table, totalLine } from '../format.js';
import { planOptions, isPlanFile } from '../given-file.js';
import { checkOnlyOptions, METRICS_FLAG, runJobFile } from '../job-file.js';
import { verifyGauges } from '../metrics.js';

export function describeVerification({ status, checked, mismatches, rejected }: VerifyResult): string[] {
  const rest = rejected > 0 ? `, ${count(rejected)} not converted` : '';
  return [
    ...earlyEnd(status),
    `${plural(checked, 'cell')} checked: ${plural(mismatches, 'mismatch', 'mismatches')}${rest}.`,
  ];
}

async function verifyJobFile(call: Call): Promise<void> {
  checkOnlyOptions(call, ['table', 'metricsFile', ...PACING_OPTIONS], 'what to compare');
  const operation = import('../../operations/copy/verify/verify-copy.js').then(
    ({ verifyCopy }) => verifyCopy,
  );
  const result = await runJobFile(call, operation, verifyGauges);
  const rows = result.tables.map((each) => [
    each.from,
    each.to,
    each.error ? 'failed' : each.checked,
    each.missing,
    each.extra,
    each.differing,
    each.rejected,
  ]);
  call.output.finish(result, [
    ...earlyEnd(result.status),
    ...table(['from', 'to', 'checked', 'missing', 'extra', 'differing', 'rejected'], rows),
    totalLine(result.tables, ['checked', 'missing', 'extra', 'differing', 'rejected']),
  ]);
}

const JUDGES = {
  fingerprints: "the job's fingerprints",
  codec: 'their sources, converted by colcodec',
  server: 'their sources, converted by the server',
};

function describeEvidence(result: VerifyJobResult): string[] {
  const { server, recipe, columns, into, oldColumn, where } = result;
  const filled = into ? ` -> ${into.join(', ')}` : oldColumn ? `, swapped from ${oldColumn}` : '';
  const { verb } = Pipeline.of(recipe);
  const { codec = verb !== 'recode' && 'base64', ...rest } = recipeOptions(recipe);
  const options = commandLine(verb, { codec, ...rest, where }).slice('colcodec '.length);
  const facts = [
    ['Job', `${result.job}, from ${result.jobStartedAt} to ${result.jobFinishedAt}`],
    ['Server', `${server.product} ${server.version} at ${server.address}`],
    ['Table', `${result.schema}.${result.table}, by ${result.key.join(', ')}`],
    ['Columns', `${columns.join(', ')}${filled}`],
    ['Recipe', options],
    ['Against', JUDGES[result.judge]],
    ['Verified', `from ${result.startedAt} to ${result.finishedAt}, by colcodec ${result.release}`],
  ];
  return [
    ...earlyEnd(result.status),
    ...facts.map(([name, value]) => `${`${name}:`.padEnd(10)}${value}`),
    `${plural(result.checked, 'cell')} checked: ${count(result.unconverted)} unconverted, ${count(result.changed)} changed since, ${count(result.rejected)} rejected, ${count(result.skipped)} skipped.`,
    ...(result.deleted > 0
      ? [`At least ${plural(result.deleted, 'cell was', 'cells were')} in rows that are gone.`]
      : []),
  ];
}

async function verifyByJob(call: Call): Promise<void> {
  const allowed = ['job', 'schema', 'oracle', ...PACING_OPTIONS];
  const stray = Object.keys(call.given).find(
    (name) => name in verifyOptions.shape && !allowed.includes(name),
  );
  if (stray) throw usage(`A job says what to compare, so --${stray} does not go with --job.`);
  const result = await verifyJob(await call.open(), await call.runOptions<VerifyJobOptions>());
  call.output.finish(result, describeEvidence(result));
}

async function verifyPlanFile(call: Call): Promise<void> {
  const { verifyPlan, verifyPlanOptions } = await import('../../plan-file/verify.js');
  const options = await planOptions<VerifyPlanOptions>(call, verifyPlanOptions);
  const result = await verifyPlan(await call.open(), options);
  const rows = result.entries.map((each) => [
    describeEntry(each),
    each.job ?? '',
    each.checked,
    each.mismatches,
    each.rejected,
    each.unverified ?? '',
  ]);
  call.output.finish(result, [
    ...table(['column', 'job', 'checked', 'mismatches', 'rejected', ''], rows),
    ...describeVerification(result),
    ...(result.unverified > 0 ? [`${plural(result.unverified, 'column')} could not be checked.`] : []),
  ]);
}

export const verify: Command = {
  usage: 'verify [jobfile]',
  summary: "Check a finished job or plan, a target column, or a job file's tables",
  fileHelp: 'A plan file or a job file',
  flags: {
    // With a job or a job file, none is required.
    ...flagsOf(verifyJobOptions.extend(verifyOptions.shape).extend({ table: names }).partial(), {
      ...RECODE_WORDING,
      table: 'The table; with a job file, just this one of its tables, and it may be repeated',
      job: 'Check every cell of this finished job, with its own options',
      column: 'The source column; may be repeated',
      into: { help: 'The target column; one for each --column', absent: '' },
    }),
    ...METRICS_FLAG,
    ...CONNECTION,
  },
  examples: [
    'verify --job 1',
    'verify --table mail --column body --into raw --direction decode --oracle server',
    'verify shrink.yaml',
    'verify nightly.yaml',
  ],
  async run(call) {
    if (call.given.file !== undefined)
      return (await isPlanFile(call)) ? verifyPlanFile(call) : verifyJobFile(call);
    if (call.given.metricsFile !== undefined)
      throw usage('--metrics-file needs a job file, whose name labels the gauges.');
    const [only, ...more] = (call.given.table ?? []) as string[];
    if (more.length > 0) throw usage('--table is given more than once.');
    if (only !== undefined) call.given.table = only;
    if (call.given.job !== undefined) return verifyByJob(call);
    const missing = ['table', 'column', 'into', call.given.from ? 'to' : 'direction'].filter(
      (name) => call.given[name] === undefined,
    );
    if (missing.length > 0)
      throw usage(`Name a job with --job, or a plan file or job file, or give --${missing.join(', --')}.`);
    const result = await verifyColumn(await call.open(), await call.runOptions<VerifyOptions>());
    call.output.finish(result, describeVerification(result));
  },
};
