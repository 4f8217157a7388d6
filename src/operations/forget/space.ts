/** Tells how much of the tables' disk is unused, and gives it back. */
import type { Dialect } from '../../db/dialect/dialect.js';
import type { TableName, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { EndedEarly } from '../../engine/control.js';
import { unsupported } from '../../errors.js';
import type { Context } from '../../jobs/context.js';
import { isUnreadable } from '../../ledger/ledger.js';

export interface TableSpace {
  schema: string;
  table: string;
  /** With its indexes. After a rebuild, `bytesBefore` says what it took until then. */
  bytes: number;
  bytesBefore?: number;
  /** About what a rebuild would give back. */
  reclaimableBytes: number;
  /** The statement that rebuilds it, and what that locks. */
  statement: string;
  lock: string;
}

/** Less than this is within the error of the estimate. */
const WORTH_IT = { bytes: 2 ** 18, share: 0.15 };

async function measure(
  session: Session,
  { catalog, space }: Dialect,
  { schema, name }: TableName,
): Promise<(TableSpace & { described: Table }) | undefined> {
  const described = await catalog.describe(session, name, schema);
  if (!described || described.unreadable) return undefined;
  const size = await space.sizeOf(session, described);
  const { bytes } = size;
  const unused = bytes > WORTH_IT.bytes ? bytes - (await space.rebuiltSize(session, described, size)) : 0;
  const reclaimableBytes = unused > Math.max(WORTH_IT.bytes, WORTH_IT.share * bytes) ? Math.round(unused) : 0;
  return { schema, table: name, bytes, reclaimableBytes, ...space.howToRebuild(described), described };
}

export async function checkMayRebuild({ db, read }: Context, tables: TableName[]): Promise<void> {
  if (db.borrowed) throw unsupported('A table cannot be rebuilt inside a transaction.');
  for (const { schema, name } of tables) {
    const missing = await read(async (session) => {
      const table = await db.dialect.catalog.describe(session, name, schema);
      return table && db.dialect.ddl.missingRight(session, table);
    });
    if (missing) throw unsupported(`To rebuild ${name}, this account needs ${missing}.`);
  }
}

/**
 * With `reclaim`, rebuilds the tables, and those of `ifWorthIt` that would shrink. All that this locks is announced before
 * the first is rebuilt.
 */
export async function spaceOf(
  context: Context,
  { tables, ifWorthIt }: Record<'tables' | 'ifWorthIt', TableName[]>,
  reclaim: boolean,
): Promise<TableSpace[]> {
  const { dialect } = context.db;
  const found = [];
  for (const name of new Map(
    [...tables, ...ifWorthIt].map((each) => [JSON.stringify([each.schema, each.name]), each]),
  ).values()) {
    const measured = await context
      .read((session) => measure(session, dialect, name))
      // To forget a job, an account needs no right to read its table.
      .catch((error: unknown) => (!reclaim && isUnreadable(error) ? undefined : Promise.reject(error)));
    if (measured && (measured.reclaimableBytes > 0 || !ifWorthIt.includes(name))) found.push(measured);
  }
  for (const { statement, lock } of reclaim ? found : [])
    context.control.inform('ALTER', `${statement} ${lock}, and needs room for a second copy.`);

  const results: TableSpace[] = [];
  for (const { described, ...before } of found) {
    if (reclaim && context.control.earlyEnd) throw new EndedEarly(context.control.earlyEnd);
    if (reclaim) await context.altering(described, dialect.space.rebuild);
    const after = reclaim && (await context.read((session) => measure(session, dialect, described)));
    results.push(
      after ? { ...before, bytes: after.bytes, bytesBefore: before.bytes, reclaimableBytes: 0 } : before,
    );
  }
  return results;
}
