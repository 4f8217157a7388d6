import { usage } from '../../errors.js';
import type { VerifyCopyOptions } from '../../operations/copy/verify/verify-copy.js';
import {
  verifyColumn,
  verifyOptions,
  type VerifyOptions,
  type VerifyResult,
} from '../../operations/verify/verify-column.js';
import { PACING_OPTIONS } from '../../plan/options/table.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Call, type Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { table } from '../format.js';

export function describeVerification({ status, checked, mismatches, rejected }: VerifyResult): string[] {
  const rest = rejected > 0 ? `, ${count(rejected)} not converted` : '';
  return [
    ...earlyEnd(status),
    `${plural(checked, 'cell')} checked: ${plural(mismatches, 'mismatch', 'mismatches')}${rest}.`,
  ];
}

async function verifyJobFile(call: Call, path: string): Promise<void> {
  const allowed = ['jobfile', ...PACING_OPTIONS];
  const stray = Object.keys(call.given).find((name) => !allowed.includes(name));
  if (stray) throw usage(`A job file says what to compare, so --${stray} does not go with it.`);
  const [{ readJobFile, splitJobFile }, { verifyCopy }] = await Promise.all([
    import('../../operations/copy/plan/job-file.js'),
    import('../../operations/copy/verify/verify-copy.js'),
  ]);
  const { source, target, job } = await readJobFile(path).then(splitJobFile);
  const result = await verifyCopy(
    await call.open(source, 'the source'),
    await call.open(target, 'the target'),
    {
      ...(await call.runOptions<VerifyCopyOptions>('jobfile')),
      ...job,
    },
  );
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
  ]);
}

export const verify: Command = {
  usage: 'verify [jobfile]',
  summary: "Compare a target column with its source, or a job file's tables",
  flags: {
    // With a job file, none is required.
    ...flagsOf(verifyOptions.partial(), {
      column: 'The source column; may be repeated',
      into: { help: 'The target column; one for each --column', absent: '' },
    }),
    ...CONNECTION,
  },
  examples: [
    'verify --table mail --column body --into raw --direction decode --oracle server',
    'verify nightly.yaml',
  ],
  async run(call) {
    if (typeof call.given.jobfile === 'string') return verifyJobFile(call, call.given.jobfile);
    const missing = ['table', 'column', 'into', 'direction'].filter((name) => call.given[name] === undefined);
    if (missing.length > 0) throw usage(`Name a job file, or give --${missing.join(', --')}.`);
    const result = await verifyColumn(await call.open(), await call.runOptions<VerifyOptions>());
    call.output.finish(result, describeVerification(result));
  },
};
