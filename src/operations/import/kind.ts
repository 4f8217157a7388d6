import type { JobKind } from '../../jobs/kind.js';
import type { JobOf } from '../../ledger/jobs.js';
import { commandLine } from '../../plan/options/command-line.js';

export const importKind: JobKind<JobOf<'import'>> = {
  details: ({ spec: { columns, from } }, { imported = 0 }) => ({ columns, from, copied: imported }),
  nextCommand: ({ table, otherSchema, spec }) =>
    commandLine('import', { table: table.name, schema: otherSchema, from: spec.from }, spec.flags),
  whyNoUndo: 'An import keeps no copy of what it replaces',
  isRemembered: ({ spec }) => Boolean(spec.flags.encode),
};
