/** Which rows a job reads: all, or those whose cursor has passed the watermark; and the ranges in which it reads them. */
import { Reader, type Source } from '../../../db/reading/reader.js';
import { type Key, WHOLE_SPAN } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and, join, raw, sql, type Sql } from '../../../db/sql.js';
import { allOf } from '../../../db/statement-queue.js';
import type { Control } from '../../../engine/control.js';
import { checkKeyOrder } from '../../../engine/key-order.js';
import { splitKeys } from '../../../engine/split.js';
import { newRange, type Range } from '../../../ledger/ranges.js';
import type { CopySpec } from '../kind.js';
import { type Cursor, fromDigits, toDigits } from '../plan/cursor.js';
import type { CopyPlan } from '../plan/plan.js';
import type { TableRun } from '../table-run.js';

/** In a job that goes on from a watermark, range 0 takes the earlier rejects. Its checkpoint is in the format `REJECT_IDS`. */
const REJECTS_RANGE = 0;
/** In a job that reads along the cursor's index. */
const CURSOR_RANGE = 1;
const BLANK_CURSOR_RANGE = 2;
/** Without a snapshot, an update can move a row past the end of `CURSOR_RANGE`. This one takes those rows, by their keys. */
const MOVED_RANGE = 3;
/** This range and those above it go over all keys, for the changes that foreign keys have made. */
export const FIRST_CASCADE_RANGE = 100;

/** Above this share of the table, changed rows are found faster in key order, which also has no long ties to sort. */
const MOST_BY_CURSOR = 0.2;

/** What the conditions on a cursor need. */
type CursorIn = Pick<CopyPlan, 'source' | 'cursor'>;

function changedSince({ source }: CursorIn, { column, kind, lookback }: Cursor, since: string): Sql {
  const { values } = source.dialect;
  if (kind === 'digits')
    return values.compare([column], '>', [toDigits(fromDigits(since) - lookback - 1000)]);
  return sql`${column.sql} >= ${values.earlier(column, since, lookback)}`;
}

/** A watermark that is later than the snapshot would pass over the changes in between. */
function notInFuture({ source }: CursorIn, { column, kind }: Cursor): Sql {
  const { values } = source.dialect;
  if (kind === 'digits') return values.compare([column], '<=', [toDigits(source.snapshotAt ?? Date.now())]);
  return kind === 'time'
    ? sql`${column.sql} <= ${values.now(column, source.snapshotAt)}`
    : sql`${column.sql} IS NOT NULL`;
}

/** A cursor that is NULL or a zero date never says whether its row has changed. Undefined if it can be neither. */
function isBlank({ source }: CursorIn, { column, kind }: Cursor): Sql | undefined {
  const { values } = source.dialect;
  const zero = {
    time: () => values.isZeroDate?.(column),
    digits: () => values.compare([column], '<=', ['0'.repeat(14)]),
    number: () => undefined,
  }[kind]();
  const ways = [column.nullable ? sql`${column.sql} IS NULL` : [], zero ?? []].flat();
  return ways.length > 0 ? sql`(${join(ways, ' OR ')})` : undefined;
}

/** Whether a job that goes on from this watermark reads the row. It is never NULL. */
export function isPicked(plan: CursorIn, since: string): Sql {
  const cursor = plan.cursor as Cursor;
  return sql`(${join([changedSince(plan, cursor, since), isBlank(plan, cursor) ?? []].flat(), ' OR ')})`;
}

/** What a range of a job reads. */
export function sourceFor(
  plan: CopyPlan,
  { since, byCursor }: Pick<CopySpec, 'since' | 'byCursor'>,
  range: number,
  ranges: Range[] = [],
): Source {
  const { source, from, cursor, origin } = plan;
  if (since === undefined || !cursor) return from;
  // A view's own tables may have an index that finds these rows.
  if (origin.isView) return { ...from, scope: isPicked(plan, since) };
  if (!byCursor) return { ...from, filter: and(from.filter, isPicked(plan, since)) };
  const along = { ...from, index: cursor.index };
  const key = [cursor.column, ...from.key.filter((column) => column !== cursor.column)];
  if (range === CURSOR_RANGE) return { ...along, key, scope: changedSince(plan, cursor, since) };
  if (range === BLANK_CURSOR_RANGE) return { ...along, scope: isBlank(plan, cursor) ?? raw('1 = 0') };
  const end = ranges.find(({ no }) => no === CURSOR_RANGE)?.upto as Key;
  return { ...along, scope: source.dialect.values.compare(key, '>', end) };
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

/** Undefined if so many rows have changed that they are better read in key order. */
async function cursorRanges(
  session: Session,
  plan: CopyPlan,
  cursor: Cursor,
  since: string,
  isHeldStill: boolean,
): Promise<Range[] | undefined> {
  const few = Math.ceil(Math.max(1000, MOST_BY_CURSOR * plan.from.table.estimatedRows));
  if (cursor.index === undefined || plan.origin.isView) return undefined;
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
  const ranges = await allOf([
    along(CURSOR_RANGE, changed),
    ...(isBlank(plan, cursor) ? [along(BLANK_CURSOR_RANGE)] : []),
  ]);
  if (isHeldStill || ranges[0].done) return ranges;
  const upto = await new Reader(plan.source.dialect, plan.from).lastKey(session);
  return upto ? [...ranges, newRange(MOVED_RANGE, { after: null, upto })] : ranges;
}

/** Each statement may have to work out the whole view, so its keys are not counted to cut them. */
async function oneRange(control: Control, { source, from }: CopyPlan): Promise<Range[]> {
  const reader = new Reader(source.dialect, from);
  await checkKeyOrder(source, reader, control);
  const upto = (await control.read(source, (session) => reader.lastKey(session))) ?? null;
  return [{ ...newRange(0, { after: null, upto }), done: !upto }];
}

const numberedFrom = (first: number, ranges: Range[]): Range[] =>
  ranges.map((range) => ({ ...range, no: first + range.no }));

export interface JobRanges extends Pick<CopySpec, 'since' | 'byCursor' | 'watermark'> {
  ranges: Range[];
}

/**
 * Lays out a new job. The watermark is read before any row, so whatever changes during the run is beyond it. The
 * result has no `since` if the cursor has gone back behind the one given.
 */
export async function layOutRanges(
  { context: { control }, plan, isHeldStill }: TableRun,
  given: string | undefined,
  lastReject: number,
): Promise<JobRanges> {
  const { source, cursor, from } = plan;
  if (plan.mode === 'replace') return { ranges: [newRange(0, WHOLE_SPAN)] };
  let split: Promise<Range[]> | undefined;
  const byKey = (): Promise<Range[]> =>
    (split ??= plan.origin.isView
      ? oneRange(control, plan)
      : splitKeys(source, new Reader(source.dialect, from), control));
  if (!cursor) return { ranges: await byKey() };

  const { watermark, since, along } = await control.read(source, async (session) => {
    const highest = await highestCursor(session, plan, cursor);
    if (given === undefined || highest === undefined) return { watermark: highest };
    const reached = and(changedSince(plan, { ...cursor, lookback: 0 }, given), notInFuture(plan, cursor));
    if (highest !== given && (await countUpTo(session, plan, reached, 1)) === 0)
      return { watermark: highest };
    return {
      watermark: highest,
      since: given,
      along: await cursorRanges(session, plan, cursor, given, isHeldStill),
    };
  });
  if (since === undefined) return { watermark, ranges: await byKey() };
  const rejects = {
    ...newRange(REJECTS_RANGE, { after: ['0'], upto: [String(lastReject)] }),
    done: lastReject === 0,
  };
  const changed = along ?? numberedFrom(1, await byKey());
  const cascades = plan.cascaded.length > 0 ? numberedFrom(FIRST_CASCADE_RANGE, await byKey()) : [];
  return { since, watermark, byCursor: along && true, ranges: [rejects, ...changed, ...cascades] };
}
