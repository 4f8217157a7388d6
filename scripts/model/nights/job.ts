/** The job file of a season. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startCli } from '../../cli.js';
import type { Season } from './plan.js';
import { TABLE_NAMES, tableOf, VIEW, type TableName } from './schema.js';

const NEWER_KEYS = ['snapshot', 'maxDeletes'] as const;
export type NewerKey = (typeof NEWER_KEYS)[number];

export function writeJobFile(job: object): { path: string; remove(): void } {
  const folder = mkdtempSync(join(tmpdir(), 'colcodec-nights-'));
  const path = join(folder, 'job.json');
  writeFileSync(path, JSON.stringify(job));
  return { path, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

/** Asks the build with a job that names no database. It refuses that job, and lists all that is wrong with it. */
export async function keysUnknownTo(build: string): Promise<NewerKey[]> {
  const file = writeJobFile({ snapshot: false, defaults: { maxDeletes: '100%' } });
  const { stderr } = await startCli(['run', file.path], { build }).ended.finally(file.remove);
  return NEWER_KEYS.filter((key) => stderr.includes(`${key}: unknown key`));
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
