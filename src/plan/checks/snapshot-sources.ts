import type { Database } from '../../db/database.js';
import type { SnapshotSource } from '../../db/dialect/snapshots.js';
import { sql } from '../../db/sql.js';
import type { Control } from '../../engine/control.js';
import { warnOfLeftOut } from '../../engine/snapshots.js';
import { ColcodecError } from '../../errors.js';
import { checkFilter } from './filter.js';
import { requireSchema } from './table.js';

export interface NamedSource {
  name: string;
  schema?: string;
  where?: string;
}

export interface SnapshotSources {
  /** What the snapshot has to lock. */
  locked: SnapshotSource[];
  /** Those to read outside it. It would keep its lock on them, and could not tell their writers from an ALTER. */
  leftOut: Set<NamedSource>;
}

/** A source that cannot be read is in neither list, for its plan to say why. */
export async function snapshotSources(
  control: Control,
  db: Database,
  named: NamedSource[],
): Promise<SnapshotSources> {
  const { dialect } = db;
  if (!dialect.snapshots.locksSources) return { locked: [], leftOut: new Set() };
  return control.read(db, async (session) => {
    const sources: SnapshotSources = { locked: [], leftOut: new Set() };
    for (const source of named) {
      const { name, where } = source;
      try {
        const schema = requireSchema(dialect, source.schema);
        const table = { schema, name, sql: dialect.quote(schema, name) };
        const why = await dialect.snapshots.whyLeftOut(session, table, where);
        if (why) {
          warnOfLeftOut(control, name, why);
          sources.leftOut.add(source);
          continue;
        }
        const filter = await checkFilter(session, table, where ?? '1 = 1');
        if (filter)
          sources.locked.push({ name, select: sql`SELECT 1 FROM ${table.sql} WHERE 1 = 0 AND ${filter}` });
      } catch (error) {
        if (!(error instanceof ColcodecError && error.refused)) throw error;
      }
    }
    return sources;
  });
}
