import {
  type AppliedEntry,
  type ApplyResult,
  type ApplyOptions,
  applyOptions,
  applyPlan,
} from '../../plan-file/apply.js';
import { commandLine } from '../../plan/options/command-line.js';
import { plural, count } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { flagsOf, CONNECTION } from '../flags.js';
import { describeCosts, describeExamples, scriptOf, withScript } from '../forecast.js';
import { describeEntry, size, table, printable } from '../format.js';
import { planOptions } from '../given-file.js';

function stateOf({ status, alreadyDone, dryRun }: AppliedEntry): string {
  if (dryRun && !alreadyDone) return 'to do';
  return alreadyDone && status === 'done' ? 'was done' : status;
}

function describeApply(result: ApplyResult, { sql, retryRejects }: ApplyOptions): string[] {
  const { name, status, entries, converted, rejected, alreadyDone, dryRun } = result;
  if (entries.length === 0)
    return status === 'done' ? [`The plan ${name} has nothing to convert.`] : earlyEnd(status);
  const rows = entries.map((each) => [
    describeEntry(each),
    each.job ?? '',
    stateOf(each),
    each.converted,
    each.rejected,
  ]);
  const heading = dryRun
    ? 'Dry run, nothing written. A run would end with'
    : `Plan ${name} ${alreadyDone ? 'was already applied' : status === 'done' ? 'applied' : 'so far'}`;
  const sizes = dryRun ? `; ${size(result.bytesBefore)} -> ${size(result.bytesAfter)}` : '';
  const hasEnded = status === 'done' && !dryRun;
  const lines = [
    ...earlyEnd(status, !dryRun && 'The same command resumes.'),
    ...table(['column', 'job', 'status', 'converted', 'rejected'], rows),
    `${heading}: ${plural(converted, 'cell')} converted in ${plural(entries.length, 'column')}, ${count(rejected)} rejected${sizes}.`,
    ...(dryRun
      ? [...describeCosts(dryRun), ...new Set(entries.flatMap((each) => each.dryRun?.unforeseen ?? []))]
      : []),
    ...entries.flatMap((each) => describeExamples(each.table, each.dryRun?.examples)),
    ...(hasEnded ? entries : []).flatMap(({ job, rejected: own, schema }) =>
      own > 0
        ? `Job ${job}'s rejected values are kept. List them with: ${commandLine('rejects', { job, schema })}`
        : [],
    ),
    ...(hasEnded && !retryRejects && entries.some((each) => each.rejected > 0 && !each.swap)
      ? ['Once they are mended, or their entry has a repair: colcodec apply PLANFILE --retry-rejects']
      : []),
    ...(hasEnded && entries.some((each) => each.status === 'ready')
      ? ['When the application is ready for the new format, run: colcodec swap complete PLANFILE']
      : []),
  ];
  const statements = entries.flatMap((each) =>
    each.dryRun?.sql?.length
      ? [`-- ${printable(describeEntry(each))}`, ...scriptOf(each.dryRun.sql, { isSwap: each.swap })]
      : [],
  );
  return withScript(lines, sql ? statements : undefined);
}

export const apply: Command = {
  usage: 'apply <planfile>',
  summary: 'Check all entries of a plan file, and then convert its columns',
  flags: {
    ...flagsOf(applyOptions.omit({ name: true, convert: true }), {
      retryRejects: "Also take the rejected cells of the finished jobs again, with their entries' repairs",
      schema: 'The schema of entries that name none; on MariaDB and MySQL, their database',
    }),
    ...CONNECTION,
  },
  examples: ['apply shrink.yaml --dry-run --show 3', 'apply shrink.yaml'],
  async run(call) {
    const options = await planOptions<ApplyOptions>(call, applyOptions);
    const result = await applyPlan(await call.open(), options);
    call.output.finish(result, describeApply(result, options));
  },
};
