/** Which rows a job reads: all, or those whose cursor has passed the watermark; and the ranges in which it reads them. */
import { Reader, type Source } from '../../../db/reading/reader.js';
import { WHOLE_SPAN } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and, sql, type Sql } from '../../../db/sql.js';
import type { Control } from '../../../engine/control.js';
import { splitKeys } from '../../../engine/split.js';
import { newRange, type Range } from '../../../ledger/ranges.js';
import type { CopySpec } from '../kind.js';
import type { Cursor } from '../plan/cursor.js';
import type { CopyPlan } from '../plan/plan.js';

/** In a job that goes on from a watermark, range 0 takes the earlier rejects. Its checkpoint is in the format `REJECT_IDS`. */
const REJECTS_RANGE = 0;
/** In a job that reads along the cursor's index. */
const CURSOR_RANGE = 1;
const NULL_CURSOR_RANGE = 2;

/** Above this share of the table, changed rows are found faster in key order, which also has no long ties to sort. */
const MOST_BY_CURSOR = 0.2;

const toDigits = (time: number): string => new Date(time).toISOString().replace(/\D/g, '').slice(0, 14);
/** NaN for a value that is no time. */
const fromDigits = (digits: string): number =>
  /^\d{14}$/.test(digits)
    ? Date.parse(digits.replace(/(....)(..)(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:$6Z'))
    : NaN;

function changedSince({ source }: CopyPlan, { column, kind, lookback }: Cursor, since: string): Sql {
  const { values } = source.dialect;
  if (kind === 'digits')
    return values.compare([column], '>', [toDigits(fromDigits(since) - lookback - 1000)]);
  return sql`${column.sql} >= ${values.earlier(column, since, lookback)}`;
}

function notInFuture({ source }: CopyPlan, { column, kind }: Cursor): Sql {
  const { values } = source.dialect;
  if (kind === 'digits') return values.compare([column], '<=', [toDigits(Date.now())]);
  return kind === 'time' ? sql`${column.sql} <= ${values.now(column)}` : sql`${column.sql} IS NOT NULL`;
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

/** The highest cursor that is not in the future. A row with a later one is copied by every run, until that time has passed. */
async function highestCursor(session: Session, plan: CopyPlan, cursor: Cursor): Promise<string | undefined> {
  const { column, index, kind } = cursor;
  const highest = {
    table: plan.from.table,
    key: [column],
    index,
    columns: [],
    scope: notInFuture(plan, cursor),
  };
  const value = (await new Reader(plan.source.dialect, highest).lastKey(session))?.[0];
  return kind === 'digits' && Number.isNaN(fromDigits(value ?? '')) ? undefined : value;
}

function countUpTo(session: Session, { from }: CopyPlan, condition: Sql, most: number): Promise<number> {
  return session.number(
    sql`SELECT COUNT(*) FROM (SELECT 1 FROM ${from.table.sql} WHERE ${condition} LIMIT ${most}) AS found`,
  );
}

/** The source's rows, less those that have changed since the watermark was read. */
export function countUpToWatermark(session: Session, plan: CopyPlan, watermark: string): Promise<number> {
  const { source, from, cursor } = plan;
  const later =
    cursor &&
    and(source.dialect.values.compare([cursor.column], '>', [watermark]), notInFuture(plan, cursor));
  const due = cursor && later && sql`(${cursor.column.sql} IS NULL OR NOT (${later}))`;
  return session.number(sql`SELECT COUNT(*) FROM ${from.table.sql} WHERE ${and(from.filter, due)}`);
}

/** Undefined if so many rows have changed that they are better read in key order. */
async function cursorRanges(
  session: Session,
  plan: CopyPlan,
  cursor: Cursor,
  since: string,
): Promise<Range[] | undefined> {
  const few = Math.ceil(Math.max(1000, MOST_BY_CURSOR * plan.from.table.estimatedRows));
  if (cursor.index === undefined) return undefined;
  const changed = await countUpTo(session, plan, changedSince(plan, cursor, since), few);
  if (changed === few) return undefined;
  const along = async (no: number, size?: number): Promise<Range> => {
    const reader = new Reader(plan.source.dialect, sourceFor(plan, { since, byCursor: true }, no));
    const span = { after: null, upto: (await reader.lastKey(session)) ?? null };
    return {
      ...newRange(no, span, span.upto ? (size ?? (await reader.count(session, span))) : 0),
      done: !span.upto,
    };
  };
  return [
    await along(CURSOR_RANGE, changed),
    ...(cursor.column.nullable ? [await along(NULL_CURSOR_RANGE)] : []),
  ];
}

export interface JobRanges extends Pick<CopySpec, 'since' | 'byCursor' | 'watermark'> {
  ranges: Range[];
}

/**
 * Lays out a new job. The watermark is read before any row, so whatever changes during the run is beyond it. The
 * result has no `since` if the cursor has gone back behind the one given.
 */
export async function layOutRanges(
  control: Control,
  plan: CopyPlan,
  given: string | undefined,
  lastReject: number,
): Promise<JobRanges> {
  const { source, cursor, from } = plan;
  if (plan.mode === 'replace') return { ranges: [newRange(0, WHOLE_SPAN)] };
  const byKey = (): Promise<Range[]> => splitKeys(source, new Reader(source.dialect, from), control);
  if (!cursor) return { ranges: await byKey() };

  const { watermark, since, along } = await control.read(source, async (session) => {
    const highest = await highestCursor(session, plan, cursor);
    if (given === undefined || highest === undefined) return { watermark: highest };
    const reached = and(changedSince(plan, { ...cursor, lookback: 0 }, given), notInFuture(plan, cursor));
    if (highest !== given && (await countUpTo(session, plan, reached, 1)) === 0)
      return { watermark: highest };
    return { watermark: highest, since: given, along: await cursorRanges(session, plan, cursor, given) };
  });
  if (since === undefined) return { watermark, ranges: await byKey() };
  const rejects = {
    ...newRange(REJECTS_RANGE, { after: ['0'], upto: [String(lastReject)] }),
    done: lastReject === 0,
  };
  const ranges = along ?? (await byKey()).map((range) => ({ ...range, no: range.no + 1 }));
  return { since, watermark, byCursor: along && true, ranges: [rejects, ...ranges] };
}
