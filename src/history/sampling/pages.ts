/** Samples the cells that a job's page records tell of. */
import { lengthOf } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { type Key, keyId } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import { cellId } from '../../ledger/rejects.js';
import { NULLED, writtenAs } from '../../ledger/undo-store.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import type { Entry, PageRecord } from '../records/entries.js';
import { ALL_PAGES, PageRecords, rangeStart } from '../records/pages.js';
import { type ColumnMatch, namedColumns } from '../rules/comparable.js';
import { pipelineOf } from '../rules/relations.js';
import { confirmsJob, type Evidence } from './evidence.js';

export const SAMPLE_ROWS = 32;
/** How far to look back from a checkpoint for a page that converted anything. */
const MOST_PAGES = 20;

async function sampleOf(
  session: Session,
  reader: Reader,
  record: PageRecord,
  columns: number[],
): Promise<Key[]> {
  const single = reader.source.key.length === 1;
  // The more values a record matches by chance, the larger a sample it takes to find one that it does not match.
  const rows = Math.min(Math.ceil(SAMPLE_ROWS / (1 - record.falsePositives)), LARGEST_PAGE.rows);
  const keys =
    record.rows?.map((id) => (single ? [id] : (JSON.parse(id) as Key))) ??
    (await reader.page(session, record.span, { ...LARGEST_PAGE, rows })).rows.map(({ key }) => key);
  const having = (...entries: Entry[]): Key[] =>
    keys.filter((key) => columns.some((column) => entries.includes(record.entryOf(key, column))));
  const own = having('written', 'apart');
  const telling = own.length > 0 ? own : having('found');
  return telling.filter((_, i) => i % Math.ceil(telling.length / rows) === 0);
}

/** A job, and a plan whose sources may hold its results. */
export interface SampledJob extends PlannedTable {
  job: ColumnJob;
  /** The default is the columns that have the job's names. */
  columns?: ColumnMatch[];
  /** The plan is the job's own, so its results are in the plan's targets. */
  isOwnPlan?: boolean;
}

export async function examinePage(
  session: Session,
  { ledger, plan, job, isOwnPlan, columns: given }: SampledJob,
  record: PageRecord,
): Promise<Evidence> {
  const isFilling = Boolean(isOwnPlan && plan.spec.into);
  const columns = isFilling
    ? plan.pairs.map((_, i): ColumnMatch => [i, i])
    : (given ?? namedColumns(plan, job));
  const pairs = columns.map(([pair]) => plan.pairs[pair]);
  const sources = pairs.map(({ source }) => source);
  const results = isFilling ? pairs.map(({ target }) => target) : sources;
  const own = columns.map(([, column]) => column);
  const idOf = (key: Key, i: number): string => cellId(key, job.spec.columns[own[i]]);
  const transforms = sources.map((source, i) => pipelineOf(job).transform(source, results[i]));
  const reader = new Reader(plan.db.dialect, { ...plan.source, columns: results, filter: undefined });
  const keys = await sampleOf(session, reader, record, own);
  const apart = keys.flatMap((key) =>
    own.flatMap((column, i) => (record.entryOf(key, column) === 'apart' ? idOf(key, i) : [])),
  );
  const digests = await ledger.undo.digests(session, job.id, apart);

  const holds = (key: Key, i: number): ((value: Buffer) => boolean) | undefined => {
    const entry = record.entryOf(key, own[i]);
    if (entry === 'written' || entry === 'found') return (value) => record.holds(key, own[i], value);
    const written = entry === 'apart' ? digests.get(idOf(key, i)) : undefined;
    // A NULL shows nothing, since a column that was made again is full of them.
    return written === undefined || written === NULLED ? undefined : (value) => writtenAs(value) === written;
  };
  // A row that is gone counts as other. A record that is not exact does not say which cells were NULL.
  const expected = keys.flatMap((key) => sources.filter((_, i) => holds(key, i))).length;
  const evidence = { written: 0, reverted: 0, other: expected };
  const emptied = new Map<string, { key: Key; at: number[] }>();
  await reader.visit(session, keys, LARGEST_PAGE.bytes, ({ key, cells }) =>
    cells.forEach((cell, i) => {
      const test = holds(key, i);
      if (test && cell === null && !record.exact) evidence.other--;
      if (test && isFilling && !lengthOf(cell) && !(cell && test(cell as Buffer)))
        emptied.set(keyId(key), { key, at: [...(emptied.get(keyId(key))?.at ?? []), i] });
      if (!test || !Buffer.isBuffer(cell)) return;
      const result = !isFilling && transforms[i](cell);
      const kind = test(cell) ? 'written' : Buffer.isBuffer(result) && test(result) ? 'reverted' : undefined;
      if (kind) evidence.other--;
      // An empty value is its own result.
      if (kind && cell.length > 0) evidence[kind]++;
    }),
  );
  // A target that is empty though its source is unchanged is as it was before the job.
  const emptiedKeys = [...emptied.values()].map(({ key }) => key);
  await new Reader(plan.db.dialect, { ...plan.source, columns: sources, filter: undefined }).visit(
    session,
    emptiedKeys,
    LARGEST_PAGE.bytes,
    ({ key, cells }) => {
      for (const i of emptied.get(keyId(key))?.at ?? []) {
        const result = Buffer.isBuffer(cells[i]) && transforms[i](cells[i]);
        if (!Buffer.isBuffer(result) || !holds(key, i)?.(result)) continue;
        evidence.other--;
        evidence.reverted++;
      }
    },
  );
  // Some originals match a record that is not exact. Those that do not match tell how many do.
  const hidden =
    evidence.reverted &&
    Math.min(evidence.written, (evidence.reverted * record.falsePositives) / (1 - record.falsePositives));
  return { ...evidence, written: evidence.written - hidden, reverted: evidence.reverted + hidden };
}

/** Examines the page behind each of the job's checkpoints, and its first. */
export async function sampleJob(session: Session, sampled: SampledJob): Promise<Evidence[]> {
  const pages = new PageRecords(sampled.ledger, sampled.job);
  const all: Evidence[] = [];
  for (let [last, tries] = [ALL_PAGES.last, 0]; last >= 0;) {
    const page = await pages.edge(session, 'last', { first: 0, last });
    if (!page) break;
    const { position, record } = page;
    if (rangeStart(position) !== rangeStart(last + 1)) tries = 0;
    last = position - 1;
    // A page in which the job skipped every cell shows nothing of its work. So go back to a page in which it wrote some.
    if (tries > 0 && !record.hasWrites && isInPlace(sampled.job)) continue;
    const evidence = await examinePage(session, sampled, record);
    all.push(evidence);
    if (
      ++tries === MOST_PAGES ||
      ((record.hasWrites || !isInPlace(sampled.job)) && evidence.written + evidence.reverted > 0)
    )
      [last, tries] = [rangeStart(position) - 1, 0];
  }
  const first = await pages.edge(session, 'first');
  return first ? [...all, await examinePage(session, sampled, first.record)] : all;
}

export async function showsJobsWork(session: Session, sampled: SampledJob): Promise<boolean> {
  return confirmsJob(await sampleJob(session, sampled));
}
