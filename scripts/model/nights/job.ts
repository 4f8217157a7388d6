/** The job file of a season. */
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Season } from './plan.js';
import { TABLE_NAMES, tableOf, VIEW, type TableName } from './schema.js';

const NEWER_KEYS = ['snapshot', 'maxDeletes'] as const;
export type NewerKey = (typeof NEWER_KEYS)[number];

/** The keys that an older checkout would refuse, by its JSON Schema. */
export function keysUnknownTo(build = resolve(import.meta.dirname, '../../..')): NewerKey[] {
  const schema = readFileSync(resolve(build, 'job.schema.json'), 'utf8');
  return NEWER_KEYS.filter((key) => !schema.includes(`"${key}"`));
}

function settingsOf(name: TableName, { lookback, ownSchema }: Season): object {
  const { key, cursor } = tableOf(name);
  return {
    from: name,
    cursor,
    ...(cursor === 'updated_at' && { lookback: `${lookback}s` }),
    ...(name === VIEW && { key }),
    ...(key.length === 0 && ownSchema && { mode: 'replace' }),
  };
}

/** The run's environment gives the URLs. */
export function jobOf(season: Season, unknownKeys: NewerKey[]): object {
  return {
    name: 'nightly',
    source: '${SOURCE_URL}',
    target: '${TARGET_URL}',
    ...(!season.snapshot && { snapshot: false }),
    defaults: {
      deletes: 'follow',
      schemaChanges: 'follow',
      ...(!unknownKeys.includes('maxDeletes') && { maxDeletes: '100%' }),
    },
    // Children first, so that the order is colcodec's to find.
    tables: TABLE_NAMES.toReversed().map((name) => settingsOf(name, season)),
  };
}
