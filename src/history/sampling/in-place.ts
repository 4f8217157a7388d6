/** Checks a sample of an in-place job's cells, to notice a table that has been restored or made again. */
import type { Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import type { Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Entry, PageRecord } from '../../ledger/page-record.js';
import { ALL_PAGES, rangeStart } from '../../ledger/pages.js';
import { cellId } from '../../ledger/rejects.js';
import { NULLED, writtenAs } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import { Pipeline } from '../../values/pipeline.js';
import { namedColumns, type ColumnMatch } from '../rules/comparable.js';

export const SAMPLE_ROWS = 32;
/** How far to look back from a checkpoint for a page that converted anything. */
const MOST_PAGES = 20;

/** Of sampled cells: how many hold what the job left, what it found, or anything else. */
export interface Evidence {
  left: number;
  reverted: number;
  other: number;
}

/**
 * `all` has one entry for each checkpoint. The application's writes explain other values, so long as some of the
 * job's are left. They do not explain that many values are back as they were.
 */
export function isAsLeft(all: Evidence[]): boolean {
  if (all.some(({ left, reverted }) => 4 * reverted > left)) return false;
  return all.some(({ left }) => left > 0) || all.every(({ other }) => other === 0);
}

export async function rowsByKeys(
  session: Session,
  reader: Reader,
  keys: Key[],
  visit: (row: Row) => void,
): Promise<void> {
  for await (const rows of reader.byKeys(session, keys, LARGEST_PAGE.bytes)) rows.forEach(visit);
}

async function sampleOf(
  session: Session,
  reader: Reader,
  record: PageRecord,
  columns: number[],
): Promise<Key[]> {
  const single = reader.source.key.length === 1;
  // The more values a filter passes, the more it takes to see any fail.
  const rows = Math.min(Math.ceil(SAMPLE_ROWS / (1 - record.doubt)), LARGEST_PAGE.rows);
  const keys =
    record.rows?.map((id) => (single ? [id] : (JSON.parse(id) as Key))) ??
    (await reader.page(session, record.span, { ...LARGEST_PAGE, rows })).rows.map(({ key }) => key);
  const having = (...entries: Entry[]): Key[] =>
    keys.filter((key) => columns.some((column) => entries.includes(record.entryOf(key, column))));
  const own = having('written', 'apart');
  const telling = own.length > 0 ? own : having('found');
  return telling.filter((_, i) => i % Math.ceil(telling.length / rows) === 0);
}

/** An in-place job, and a plan in place on a table that may hold its values. */
export interface Sampled {
  ledger: Ledger;
  plan: Plan;
  job: ColumnJob;
  /** The default is the columns that have the job's names. */
  columns?: ColumnMatch[];
}

export async function examine(
  session: Session,
  { ledger, plan, job, columns = namedColumns(plan, job) }: Sampled,
  record: PageRecord,
): Promise<Evidence> {
  const sources = columns.map(([pair]) => plan.pairs[pair].source);
  const own = columns.map(([, column]) => column);
  const idOf = (key: Key, i: number): string => cellId(key, job.spec.columns[own[i]]);
  const transforms = sources.map((source) => Pipeline.of(job.spec.recipe).transform(source, source));
  const reader = new Reader(plan.db.dialect, { ...plan.source, columns: sources, filter: undefined });
  const keys = await sampleOf(session, reader, record, own);
  const apart = keys.flatMap((key) =>
    own.flatMap((column, i) => (record.entryOf(key, column) === 'apart' ? idOf(key, i) : [])),
  );
  const digests = await ledger.undo.digests(session, job.id, apart);

  const holds = (key: Key, i: number): ((value: Buffer) => boolean) | undefined => {
    const entry = record.entryOf(key, own[i]);
    if (entry === 'written' || entry === 'found') return (value) => record.holds(key, own[i], value);
    const written = entry === 'apart' ? digests.get(idOf(key, i)) : undefined;
    // Any new column is full of NULL.
    return written === undefined || written === NULLED ? undefined : (value) => writtenAs(value) === written;
  };
  // A row that is gone counts as other. Format 1 does not say which cells were NULL.
  const expected = keys.flatMap((key) => sources.filter((_, i) => holds(key, i))).length;
  const evidence = { left: 0, reverted: 0, other: expected };
  await rowsByKeys(session, reader, keys, ({ key, cells }) =>
    cells.forEach((cell, i) => {
      const test = holds(key, i);
      if (test && cell === null && !record.exact) evidence.other--;
      if (!test || !Buffer.isBuffer(cell)) return;
      const result = transforms[i](cell);
      const kind = test(cell) ? 'left' : Buffer.isBuffer(result) && test(result) ? 'reverted' : undefined;
      if (kind) evidence.other--;
      // An empty value is its own result.
      if (kind && cell.length > 0) evidence[kind]++;
    }),
  );
  // For each original that failed the filter, so many more passed it.
  const hidden =
    evidence.reverted && Math.min(evidence.left, (evidence.reverted * record.doubt) / (1 - record.doubt));
  return { ...evidence, left: evidence.left - hidden, reverted: evidence.reverted + hidden };
}

/** Examines the page behind each of the job's checkpoints, and its first. */
export async function survey(session: Session, sampled: Sampled): Promise<Evidence[]> {
  const { ledger, job } = sampled;
  const all: Evidence[] = [];
  for (let [last, tries] = [ALL_PAGES.last, 0]; last >= 0;) {
    const page = await ledger.pages.edge(session, job, { first: 0, last }, 'last');
    if (!page) break;
    const { position, record } = page;
    if (rangeStart(position) !== rangeStart(last + 1)) tries = 0;
    last = position - 1;
    // Cells that an earlier job converted say nothing of this one's own, so go back to a page that has some.
    if (tries > 0 && !record.hasOwn) continue;
    const evidence = await examine(session, sampled, record);
    all.push(evidence);
    if (++tries === MOST_PAGES || (record.hasOwn && evidence.left + evidence.reverted > 0))
      [last, tries] = [rangeStart(position) - 1, 0];
  }
  const first = await ledger.pages.edge(session, job, ALL_PAGES, 'first');
  return first ? [...all, await examine(session, sampled, first.record)] : all;
}

export async function looksAsLeft(session: Session, sampled: Sampled): Promise<boolean> {
  return isAsLeft(await survey(session, sampled));
}
