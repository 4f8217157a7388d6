import { limitsFor } from '../../history/limits.js';
import type { JobKind } from '../../jobs/kind.js';
import type { JobOf } from '../../ledger/jobs.js';
import { commandLine, flagsFor } from '../../plan/options/command-line.js';

export const importKind: JobKind<JobOf<'import'>> = {
  details: ({ spec: { columns, from } }, { imported = 0 }) => ({ columns, from, copied: imported }),
  nextCommand: (job) =>
    commandLine(
      'import',
      { table: job.table.name, schema: job.otherSchema, from: job.spec.from },
      { ...job.spec.flags, ...flagsFor({ ...limitsFor(job), workers: undefined }) },
    ),
  whyNoUndo: 'An import keeps no copy of what it replaces',
  isRemembered: ({ spec }) => Boolean(spec.flags.encode),
};
