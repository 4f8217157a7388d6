/** Whether a table's rows are matched by a key or replaced, and what becomes of the settings that a replace cannot follow. */
import type { Database } from '../../../db/database.js';
import type { Keyed } from '../../../db/schema.js';
import { ColcodecError, usage } from '../../../errors.js';
import type { Notice } from '../../../events.js';
import { findKey, type SourceTable } from './source.js';
import type { TableJob } from './table-jobs.js';

export interface Mode {
  mode: 'upsert' | 'replace';
  /** For `replace`, its key is empty. */
  keyed: Keyed;
  notices: Notice[];
}

/** The settings that ask for rows to be matched by a key. A table's own `mode` overrules the default `deletes`. */
function settingsNeedingKey({ entry, deletes }: TableJob): string[] {
  const keeps = (entry.mode === 'replace' ? entry.deletes : deletes) === 'keep';
  return [entry.key && 'key', entry.cursor && 'cursor', keeps && 'deletes: keep'].filter(
    (name) => typeof name === 'string',
  );
}

function checkLimits({ from, entry, cursor, deletes }: TableJob, mode: Mode['mode']): void {
  if (entry.lookback !== undefined && !(cursor && mode === 'upsert'))
    throw usage(
      `${from} is read without a cursor, so its lookback cannot apply. Name a cursor, or remove lookback.`,
    );
  if (entry.maxDeletes !== undefined && mode === 'upsert' && deletes !== 'follow')
    throw usage(
      `${from} has no row deleted, so its maxDeletes cannot apply. Set deletes: follow, or remove maxDeletes.`,
    );
}

/** A default key or cursor is meant for the tables that can take it, so it refuses none. */
function unusedDefaults({ from, entry, key, cursor }: TableJob): Notice[] {
  const unused = [key && 'key', cursor && 'cursor'].filter(Boolean).join(' and ');
  if (entry.mode || !unused) return [];
  return [
    {
      code: 'NOT_CARRIED',
      message: `${from} is replaced as a whole, so it does not use the default ${unused}.`,
    },
  ];
}

/** `target` says whether that exists, and whether this job has made it to be replaced. */
export function chooseMode(
  source: Database,
  origin: SourceTable,
  job: TableJob,
  target: 'missing' | 'replaced' | 'other',
): Mode {
  const needs = settingsNeedingKey(job);
  const named = `${needs.join(' and ')} cannot apply to ${job.from}`;
  if (job.mode === 'replace' && needs.length > 0)
    throw usage(`${named}, because mode: replace deletes all rows and loads them anew. Remove one of them.`);

  // Without a `mode`, an existing table's rows are replaced only if this job made the table for that.
  const replaces = job.mode ? job.mode === 'replace' : target === 'replaced' && needs.length === 0;
  const found = replaces ? undefined : findKey(source, origin, job);
  if (typeof found === 'string' && (job.mode || target === 'other' || needs.length > 0)) {
    const why = needs.length > 0 ? `Without a key, ${named}. ` : '';
    throw new ColcodecError(
      'NO_KEY',
      `${found} ${why}With mode: replace for it under tables, each run replaces all rows of ${job.to} and needs no key.`,
    );
  }
  const chosen: Mode =
    typeof found === 'object'
      ? { mode: 'upsert', keyed: found, notices: [] }
      : { mode: 'replace', keyed: { table: origin.table, key: [] }, notices: unusedDefaults(job) };
  checkLimits(job, chosen.mode);
  return chosen;
}
