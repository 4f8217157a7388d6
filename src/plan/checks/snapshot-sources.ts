import type { Database } from '../../db/database.js';
import type { SnapshotSource } from '../../db/dialect/snapshots.js';
import { sql } from '../../db/sql.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { checkFilter } from './filter.js';

export interface NamedSource {
  name: string;
  schema?: string;
  where?: string;
}

/** What a snapshot has to lock. One that cannot be read is left out, for its plan to say why. */
export async function snapshotSources(
  control: Control,
  db: Database,
  named: NamedSource[],
): Promise<SnapshotSource[]> {
  const { snapshots, quote } = db.dialect;
  if (!snapshots.locksSources) return [];
  return control.read(db, async (session) => {
    const sources: SnapshotSource[] = [];
    for (const { name, schema, where = '1 = 1' } of named) {
      const table = { name, sql: schema === undefined ? quote(name) : quote(schema, name) };
      const filter = await checkFilter(session, table, where).catch((error: unknown) => {
        if (!(error instanceof ColcodecError && error.refused)) throw error;
      });
      if (filter) sources.push({ name, select: sql`SELECT 1 FROM ${table.sql} WHERE 1 = 0 AND ${filter}` });
    }
    return sources;
  });
}
