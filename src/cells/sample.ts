/** Checks a sample of an in-place job's cells, to notice a table that has been restored or made again. */
import { Reader, type Row } from '../db/reader.js';
import type { Key } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { LARGEST_PAGE } from '../engine/sizer.js';
import type { ColumnJob } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Entry, PageRecord } from '../ledger/page-record.js';
import { ALL_PAGES, rangeStart } from '../ledger/pages.js';
import { cellId } from '../ledger/rejects.js';
import { writtenAs } from '../ledger/undo-store.js';
import type { Plan } from '../plan/conversion.js';
import { makeTransform } from '../values/transform.js';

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
  const keys =
    record.rows?.map((id) => (single ? [id] : (JSON.parse(id) as Key))) ??
    (await reader.page(session, record.span, { ...LARGEST_PAGE, rows: SAMPLE_ROWS })).rows.map(
      ({ key }) => key,
    );
  const having = (...entries: Entry[]): Key[] =>
    keys.filter((key) => columns.some((column) => entries.includes(record.entryOf(key, column))));
  const own = having('written', 'apart');
  const telling = own.length > 0 ? own : having('found');
  return telling.filter((_, i) => i % Math.ceil(telling.length / SAMPLE_ROWS) === 0);
}

async function examine(
  session: Session,
  ledger: Ledger,
  plan: Plan,
  job: ColumnJob,
  record: PageRecord,
): Promise<Evidence> {
  const pairs = plan.pairs.filter(({ source }) => job.spec.columns.includes(source.name));
  const sources = pairs.map(({ source }) => source);
  const columns = sources.map(({ name }) => job.spec.columns.indexOf(name));
  const transforms = sources.map((source) => makeTransform(job.spec.recipe, source, source));
  const reader = new Reader(plan.db.dialect, { ...plan.source, columns: sources, filter: undefined });
  const keys = await sampleOf(session, reader, record, columns);
  const names = keys.flatMap((key) => sources.map(({ name }) => cellId(key, name)));
  const digests = await ledger.undo.digests(session, job.id, names);

  const holds = (key: Key, i: number): ((value: Buffer | null) => boolean) | undefined => {
    const entry = record.entryOf(key, columns[i]);
    const written = digests.get(cellId(key, sources[i].name));
    if (entry === 'written' || entry === 'found')
      return (value) => value !== null && record.holds(key, columns[i], value);
    return written === undefined ? undefined : (value) => writtenAs(value) === written;
  };
  // A row that is gone counts as other. Format 1 does not say which cells were NULL.
  const expected = keys.flatMap((key) => sources.filter((_, i) => holds(key, i))).length;
  const evidence = { left: 0, reverted: 0, other: expected };
  await rowsByKeys(session, reader, keys, ({ key, cells }) =>
    cells.forEach((cell, i) => {
      const test = holds(key, i);
      if (!test || typeof cell === 'number') return;
      const result = cell && transforms[i](cell);
      const kind = test(cell) ? 'left' : Buffer.isBuffer(result) && test(result) ? 'reverted' : undefined;
      if (kind || (cell === null && !record.exact)) evidence.other--;
      // An empty value is its own result.
      if (kind && cell?.length !== 0) evidence[kind]++;
    }),
  );
  return evidence;
}

/** Looks at the page behind each of the job's checkpoints. `plan` is in place, with the job's key. */
export async function looksAsLeft(
  session: Session,
  ledger: Ledger,
  plan: Plan,
  job: ColumnJob,
): Promise<boolean> {
  const all: Evidence[] = [];
  for (let [last, tries] = [ALL_PAGES.last, 0]; last >= 0;) {
    const page = await ledger.pages.edge(session, job, { first: 0, last }, 'last');
    if (!page) break;
    const { position, record } = page;
    if (rangeStart(position) !== rangeStart(last + 1)) tries = 0;
    last = position - 1;
    // Cells that an earlier job converted say nothing of this one's own, so go back to a page that has some.
    if (tries > 0 && !record.hasOwn) continue;
    const evidence = await examine(session, ledger, plan, job, record);
    all.push(evidence);
    if (++tries === MOST_PAGES || (record.hasOwn && evidence.left + evidence.reverted > 0))
      [last, tries] = [rangeStart(position) - 1, 0];
  }
  return isAsLeft(all);
}
