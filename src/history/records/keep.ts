/** What a page leaves in the ledger, so that it can be undone and is not done twice. */
import { keyId, namesOf, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import type { Counts } from '../../ledger/counts.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Mark } from '../../ledger/marks.js';
import type { Range } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { type Kept, writtenAs } from '../../ledger/undo-store.js';
import type { Conversion, ConvertedRow, Keeping } from '../../rows/conversion.js';
import { commonLayout, type Decoded, givesBack } from '../../values/inverse.js';
import { isProblem } from '../../values/steps.js';
import { SAMPLE_ROWS } from '../sampling/examine.js';
import { loadFingerprint } from './fingerprint.js';
import type { PageFacts } from './packing.js';
import { pageItem, pageName, positionOf } from './pages.js';

/** A page of a job, as it is written. */
export interface WrittenPage {
  conversion: Conversion;
  keeping?: Keeping;
  range: Range;
  span: Span;
}

export type JobIn = { ledger: Ledger; id: number };

/** The value that a cell's write takes the place of. */
function formerValue({ plan }: Conversion, { key, cells, values }: ConvertedRow, i: number): Kept[] {
  const [data, value] = [cells[plan.pairs[i].current as number], values[i]];
  if (value === undefined || !Buffer.isBuffer(data)) return [];
  return [{ name: cellId(key, plan.spec.columns[i]), data, written: writtenAs(value) }];
}

/** The original of every cell that was written in place. */
export function originalsOf(conversion: Conversion): Kept[] {
  return conversion.rows.flatMap((row) => row.values.flatMap((_, i) => formerValue(conversion, row, i)));
}

function decodedCells({ rows }: Conversion, i: number): Decoded[] {
  const decoded: Decoded[] = [];
  for (const { cells, results } of rows)
    if (Buffer.isBuffer(results[i]) && cells[i])
      decoded.push({ original: cells[i] as Buffer, result: results[i] });
  return decoded;
}

/** What a page adds to the ledger. */
interface PageItems {
  facts: PageFacts;
  /** Former values. */
  kept: Kept[];
  /** Each result gets a mark. */
  marksAll?: boolean;
}

/** With the originals that the inverse would not give back. */
function inPlaceItems({ conversion, span }: WrittenPage): PageItems {
  const { plan, rows } = conversion;
  const { pipeline } = plan;
  const layouts = plan.pairs.flatMap(
    ({ source }, i) => commonLayout(pipeline, source, decodedCells(conversion, i)) ?? [],
  );
  const originals: Kept[] = [];
  const cells: PageFacts['cells'] = [];
  // Each program compresses in its own way.
  const isInvertible = !pipeline.inflates;
  let sampled = 0;
  plan.pairs.forEach(({ source }, i) => {
    const inverse = pipeline.inverse(source, layouts[i]);
    for (const row of rows) {
      const [result, cell] = [row.results[i], row.cells[i]];
      if (result === null) cells.push('null');
      else if (!Buffer.isBuffer(cell)) cells.push(result === undefined ? 'passed' : 'apart');
      else if (result === undefined)
        cells.push(sampled++ < SAMPLE_ROWS ? { as: 'found', value: cell } : 'passed');
      else if (row.isSame?.[i] && !isProblem(result)) cells.push({ as: 'same', value: result });
      else if (!isProblem(result) && isInvertible && givesBack(inverse, result, cell)) cells.push(result);
      // Such as an empty value, which passes for compressed. It is not written, so no original is kept for it.
      else if (!isProblem(result) && result.equals(cell)) cells.push({ as: 'same', value: result });
      else {
        cells.push(isProblem(result) ? { as: 'rejected', value: cell } : { as: 'apart', value: result });
        originals.push(...formerValue(conversion, row, i));
      }
    }
  });
  const facts = { span, layouts, rows: rows.map(({ key }) => keyId(key)), cells };
  return { facts, kept: originals };
}

/** A nightly rerun finds most targets filled. Only this many of them are recorded in each page. */
const FOUND_CELLS = 8;

/** For a page that fills other columns, with the values that it takes out of them. */
function fillingItems({ conversion, keeping, span }: WrittenPage): PageItems {
  const { plan } = conversion;
  const kept: Kept[] = [];
  let found = 0;
  function cellOf(row: ConvertedRow, i: number): PageFacts['cells'][0] {
    const result = row.results[i];
    const displaces = keeping && conversion.displaces(row, i, keeping);
    if (displaces) kept.push(...formerValue(conversion, row, i));
    if (!Buffer.isBuffer(result)) return displaces ? 'apart' : result === null ? 'null' : 'passed';
    if (row.values[i] && displaces) return { as: 'apart', value: result };
    if (row.values[i]) return row.isSame?.[i] ? { as: 'same', value: result } : result;
    return !row.isSame?.[i] && found++ < FOUND_CELLS ? { as: 'found', value: result } : 'passed';
  }
  let byColumn = plan.pairs.map((_, i) => conversion.rows.map((row) => cellOf(row, i)));
  let listed = conversion.rows;
  if (found > FOUND_CELLS) {
    const isTelling = (_: unknown, at: number): boolean =>
      byColumn.some((cells) => cells[at] !== 'passed' && cells[at] !== 'null');
    [listed, byColumn] = [listed.filter(isTelling), byColumn.map((cells) => cells.filter(isTelling))];
  }
  const rows = listed.map(({ key }) => keyId(key));
  // Several times as fast as `flat`.
  const cells = ([] as PageFacts['cells']).concat(...byColumn);
  const partial = rows.length < conversion.rows.length || plan.source.scope !== undefined || undefined;
  return { facts: { span, layouts: [], rows, cells, partial }, kept };
}

/** One result in this many gets a mark, and so do a column's first and last in each page. A small page gets more. */
export const MARKED = { every: 64, perPage: 16 };

async function marksOf(cells: PageFacts['cells'], rows: number, { marksAll = false } = {}): Promise<Mark[]> {
  const fingerprint = await loadFingerprint();
  return Array.from({ length: cells.length / rows }).flatMap((_, column) => {
    const results: Buffer[] = [];
    for (let at = column * rows; at < (column + 1) * rows; at++) {
      const cell = cells[at];
      const result = Buffer.isBuffer(cell)
        ? cell
        : typeof cell !== 'string' && cell.as === 'apart' && cell.value;
      if (result && result.length > 0) results.push(result);
    }
    const stride = marksAll ? 1 : Math.min(Math.ceil(results.length / MARKED.perPage), MARKED.every);
    const chosen = results.filter((__, at) => at % stride === 0 || at === results.length - 1);
    return chosen.map((result) => ({ column, print: fingerprint(result) }));
  });
}

/** About what the ledger takes for a cell's fingerprint, and for a kept value besides its bytes. */
const LEDGER_BYTES = { cell: 10, kept: 130 };

/** For a dry run: what the page would add to the ledger, and how much of that is former values. */
export function ledgerCostOf(page: WrittenPage): Counts<'keptValues' | 'keptBytes' | 'ledgerBytes'> {
  const { facts, kept } = page.conversion.plan.spec.into ? fillingItems(page) : inPlaceItems(page);
  const keptBytes = kept.reduce((sum, { data }) => sum + data.length, 0);
  const around = facts.cells.length * LEDGER_BYTES.cell + kept.length * LEDGER_BYTES.kept;
  return { keptValues: kept.length, keptBytes, ledgerBytes: keptBytes + around };
}

/** `how` is `replace` where the page may have been stored before. */
export async function storePage(
  session: Session,
  { ledger, id }: JobIn,
  range: Range,
  { facts, kept, marksAll }: PageItems,
  how: 'add' | 'replace' = 'add',
): Promise<void> {
  if (facts.rows.length === 0) return;
  const [record, marks] = [
    await pageItem(positionOf(range.no, range.batches), facts),
    await marksOf(facts.cells, facts.rows.length, { marksAll }),
  ];
  // To await them would keep the page's values in memory meanwhile.
  return allOf([
    ledger.undo[how](session, id, [...kept, record]),
    ledger.marks.add(session, id, range.no, marks),
  ]).then(() => {});
}

/** Where a write cannot be rolled back, what it displaces must commit before it. Returns whether there was any left to keep. */
export async function keepAhead(session: Session, job: JobIn, page: WrittenPage): Promise<boolean> {
  if (!page.keeping || !page.conversion.plan.table.nonTransactional) return false;
  const items = fillingItems(page);
  const names = namesOf(items.kept);
  if ((await job.ledger.undo.digests(session, job.id, names)).size === names.length) return false;
  await storePage(session, job, page.range, items, 'replace');
  return true;
}

export async function keepPage(session: Session, job: JobIn, page: WrittenPage): Promise<void> {
  const { spec, table } = page.conversion.plan;
  if (!spec.into) return storePage(session, job, page.range, inPlaceItems(page));
  const items = fillingItems(page);
  if (!table.nonTransactional) return storePage(session, job, page.range, items);
  // After a crash the targets are written, so that the page displaces nothing. The record from before it must stay.
  const earlier = await job.ledger.undo.get(session, job.id, [
    pageName(positionOf(page.range.no, page.range.batches)),
  ]);
  if (items.kept.length > 0 || earlier.size === 0)
    await storePage(session, job, page.range, items, 'replace');
}

/** In place of a range's number, for the marks of cells that are converted outside the job's ranges. */
const NO_RANGE = -1;

/** For rows that a retry or a swap's log has brought to other columns. The job must be held. */
export async function markResults(
  session: Session,
  { ledger, id }: JobIn,
  { plan, rows }: Conversion,
): Promise<void> {
  const cells = plan.pairs.flatMap((_, i) =>
    rows.map(({ results, isSame }) => (Buffer.isBuffer(results[i]) && !isSame?.[i] ? results[i] : 'passed')),
  );
  await ledger.marks.add(session, id, NO_RANGE, await marksOf(cells, rows.length));
}

/** For rows that a swap has converted since its backfill: the digest of each one's latest result, with no former value. */
export function keepDigests(
  session: Session,
  { ledger, id }: JobIn,
  { plan, rows }: Conversion,
): Promise<void> {
  const items = rows.flatMap(({ key, results: [result] }) =>
    Buffer.isBuffer(result)
      ? { name: cellId(key, plan.spec.columns[0]), data: Buffer.alloc(0), written: writtenAs(result) }
      : [],
  );
  return ledger.undo.replace(session, id, items);
}
