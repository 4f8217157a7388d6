import type { Swapping } from '../../dialect/swapping.js';
import { namesOf } from '../../schema.js';
import { sql } from '../../sql.js';
import { oidOf } from '../catalog/conditions.js';
import { constraintsOf } from '../catalog/constraints.js';
import { alters } from './alters.js';
import { capture } from './capture.js';
import { dependents } from './dependents.js';
import { snapshots } from './snapshots.js';
import { twins } from './twins.js';

export const swapping: Swapping = {
  dependents,
  obstacle: async () => undefined,
  obstacleTogether: () => undefined,
  capture,
  twins,
  alters,
  snapshots,
  seesSnapshotsAtOnce: true,

  async tablesWith(session, _, column) {
    const rows = await session.records(
      sql`SELECT nspname, relname FROM pg_attribute JOIN pg_class c ON c.oid = attrelid JOIN pg_namespace n ON n.oid = relnamespace
        WHERE attname = ${column} AND relkind IN ('r', 'p') AND NOT relispartition ORDER BY 1, 2`,
    );
    return rows.map((row) => ({ schema: row.nspname, name: row.relname }));
  },

  async takenNames(session, table) {
    const others = await session.texts(
      sql`WITH home AS (SELECT relnamespace AS oid FROM pg_class WHERE oid = ${oidOf(table)})
        SELECT name FROM (
          SELECT relname FROM pg_class WHERE relnamespace = (TABLE home)
          UNION SELECT proname FROM pg_proc WHERE pronamespace = (TABLE home)
          UNION SELECT attname FROM pg_attribute WHERE attrelid = ${oidOf(table)}
          UNION SELECT tgname FROM pg_trigger WHERE tgrelid = ${oidOf(table)}
        ) names (name) WHERE left(name, 9) = 'colcodec_'`,
    );
    return [
      ...others,
      ...namesOf(await constraintsOf(session, table)).filter((name) => name.startsWith('colcodec_')),
    ];
  },
};
