import { Reader, type Source } from '../../db/reader.js';
import type { Session } from '../../db/session.js';
import { and, sql, type Sql } from '../../db/sql.js';
import type { Control } from '../../engine/control.js';
import { splitKeys } from '../../engine/split.js';
import { newRange, type Range } from '../../ledger/ranges.js';
import type { CopySpec } from '../../ledger/specs.js';
import type { Cursor } from '../../plan/copy/cursor.js';
import type { CopyPlan } from '../../plan/copy/plan.js';

/** In a job that goes on from a watermark, range 0 takes the earlier rejects. Its checkpoint is a reject's id. */
export const REJECTS_RANGE = 0;
/** In a job that walks the cursor's index. */
const CURSOR_RANGE = 1;
const NULL_CURSOR_RANGE = 2;

/** Above this share of the table, changed rows are found faster in key order, which also has no long ties to sort. */
const MOST_BY_CURSOR = 0.2;

function changedSince({ source }: CopyPlan, { column, lookback }: Cursor, since: string): Sql {
  return sql`${column.sql} >= ${source.dialect.values.earlier(column, since, lookback)}`;
}

/** What a range of a job reads. */
export function sourceFor(
  plan: CopyPlan,
  { since, byCursor }: Pick<CopySpec, 'since' | 'byCursor'>,
  range: number,
): Source {
  const { from, cursor } = plan;
  if (since === undefined || !cursor) return from;
  const changed = changedSince(plan, cursor, since);
  // A NULL cursor never says whether its row has changed.
  const unknown = sql`${cursor.column.sql} IS NULL`;
  if (!byCursor) return { ...from, filter: and(from.filter, sql`(${changed} OR ${unknown})`) };
  if (range === NULL_CURSOR_RANGE) return { ...from, index: cursor.index, scope: unknown };
  return {
    ...from,
    index: cursor.index,
    scope: changed,
    key: [cursor.column, ...from.key.filter((column) => column !== cursor.column)],
  };
}

/** The highest cursor that is not in the future. Rows beyond it are copied too, and again by each run until their time comes. */
async function highestCursor(
  session: Session,
  { source, from }: CopyPlan,
  { column, isTime, index }: Cursor,
): Promise<string | undefined> {
  const scope = isTime
    ? sql`${column.sql} <= ${source.dialect.values.now(column)}`
    : sql`${column.sql} IS NOT NULL`;
  return (
    await new Reader(source.dialect, { table: from.table, key: [column], index, columns: [], scope }).lastKey(
      session,
    )
  )?.[0];
}

export interface Course extends Pick<CopySpec, 'since' | 'byCursor' | 'watermark'> {
  ranges: Range[];
}

/** Lays out a new job. The watermark is read before any row, so whatever changes during the run is beyond it. */
export async function chartCourse(
  control: Control,
  plan: CopyPlan,
  since: string | undefined,
  lastReject: number,
): Promise<Course> {
  const { source, cursor, from } = plan;
  const read: typeof source.read = (work) => control.read(source, work);
  const byKey = (): Promise<Range[]> => splitKeys(source, new Reader(source.dialect, from), control);
  const watermark = (cursor && (await read((session) => highestCursor(session, plan, cursor)))) ?? since;
  if (!cursor || since === undefined) return { watermark, ranges: await byKey() };

  const rejects = {
    ...newRange(REJECTS_RANGE, { after: ['0'], upto: [String(lastReject)] }, 0),
    done: lastReject === 0,
  };
  const along = (no: number): Promise<Range> =>
    read(async (session) => {
      const reader = new Reader(source.dialect, sourceFor(plan, { since, byCursor: true }, no));
      const span = { after: null, upto: (await reader.lastKey(session)) ?? null };
      return { ...newRange(no, span, span.upto ? await reader.count(session, span) : 0), done: !span.upto };
    });
  const few = Math.max(1000, MOST_BY_CURSOR * from.table.estimatedRows);
  const changed = (): Promise<number> =>
    read((session) =>
      session.number(
        sql`SELECT COUNT(*) FROM (SELECT 1 FROM ${from.table.sql} WHERE ${changedSince(plan, cursor, since)} LIMIT ${Math.ceil(few)}) AS changed`,
      ),
    );
  if (cursor.index !== undefined && (await changed()) < few) {
    return {
      since,
      watermark,
      byCursor: true,
      ranges: [rejects, await along(CURSOR_RANGE), await along(NULL_CURSOR_RANGE)],
    };
  }
  return {
    since,
    watermark,
    ranges: [rejects, ...(await byKey()).map((range) => ({ ...range, no: range.no + 1 }))],
  };
}
