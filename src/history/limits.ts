/** Keeps a job's limits and pacing in the commands that take it further. */
import type { RunSettings } from '../engine/control.js';
import type { Job } from '../ledger/jobs.js';
import type { Limits } from '../ledger/specs.js';
import type { PrintedOptions } from '../plan/options/command-line.js';
import { type OptionName, OPTIONS, PACING_OPTIONS } from '../plan/options/table.js';

/** Besides pacing, what each command that takes a job further may need. */
const OWN_LIMITS = {
  convert: ['onBadRow', 'maxRejects', 'onServer'],
  'swap start': ['onServer'],
  'swap complete': ['onBadRow'],
  other: [],
} satisfies Record<string, OptionName[]>;

/** A replica's URL may hold a password, so this word stands for it, and fails. */
const REPLICA = 'THE_SAME_REPLICA_URL';

export function limitsOf(settings: RunSettings): Limits | undefined {
  const limits: Limits = {};
  for (const name of [...PACING_OPTIONS, ...OWN_LIMITS.convert]) {
    const value = (settings as unknown as Limits)[name];
    if (name === 'replicas' && settings.replicas.length > 0)
      limits[name] = settings.replicas.map(() => REPLICA);
    else if (
      name !== 'replicas' &&
      value !== undefined &&
      value !== OPTIONS[name].schema.safeParse(undefined).data
    )
      limits[name] = value;
  }
  return Object.keys(limits).length > 0 ? limits : undefined;
}

export function limitsFor(
  { spec: { limits = {} } }: Job,
  command: keyof typeof OWN_LIMITS = 'other',
): PrintedOptions {
  const names = [...OWN_LIMITS[command], ...PACING_OPTIONS].filter((name) => name in limits);
  return Object.fromEntries(names.map((name) => [name, limits[name]]));
}
