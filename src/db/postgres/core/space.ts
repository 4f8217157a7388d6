/** An UPDATE writes a new version of its row, and DROP COLUMN only hides a column. Neither gives any space back. */
import { unsupported } from '../../../errors.js';
import { type Space, rowWithIndexes, SAMPLED_BYTES } from '../../dialect/space.js';
import type { Table } from '../../schema.js';
import { type Sql, sql } from '../../sql.js';
import { withPartitions } from '../catalog/conditions.js';
import { ddl, outsideTransaction } from './ddl.js';
import { lockTable } from './locks.js';

/** A row's header and pointer, and those of an index's entry, with some padding. */
const OVERHEAD = { row: 32, indexEntry: 18 };
/** For pages that are not quite full. */
const SLACK = 1.08;

const vacuum = (table: Table): Sql => sql`VACUUM (FULL, ANALYZE) ${table.sql}`;

export const space: Space = {
  async sizeOf(session, table) {
    const [[bytes, rowBytes]] = await session.rows(
      sql`SELECT sum(pg_total_relation_size(oid)), sum(pg_relation_size(oid) + pg_indexes_size(oid)) FROM ${withPartitions(table)} m (oid)`,
    );
    return { bytes: Number(bytes), rowBytes: Number(rowBytes) };
  },

  growthBy: ({ rowBytes }, { share, written }) => share * rowBytes + SLACK * written,

  async rebuiltSize(session, table, { rowBytes }) {
    // This does not fetch a value that is stored apart.
    const row = rowWithIndexes(table, (column) => sql`pg_column_size(${column.sql})::bigint`, OVERHEAD);
    const percent = Math.min(100, Math.max(0.001, (100 * SAMPLED_BYTES) / rowBytes));
    const sampled = await session.number(
      sql`SELECT sum(${row}) FROM ${table.sql} TABLESAMPLE SYSTEM (${percent})`,
    );
    return (SLACK * sampled * 100) / percent;
  },

  howToRebuild: (table) => ({
    statement: vacuum(table).parts[0],
    lock: `blocks all reads and writes of ${table.name} until it is done`,
  }),

  async rebuild(session, table) {
    // To another role, VACUUM gives only a warning.
    const lacking = await ddl.missingRight(session, table);
    if (lacking) throw unsupported(`To rebuild ${table.name}, this account needs ${lacking}.`);
    // VACUUM would wait for its lock without end, and everybody else behind it. So it is sent just after the lock was to be had.
    await lockTable(session, table);
    await outsideTransaction(session, vacuum(table));
  },
};
