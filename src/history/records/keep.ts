/** What a page leaves in the ledger, so that it can be undone and is not done twice. */
import { keyId, namesOf, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Range } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs, type Kept } from '../../ledger/undo-store.js';
import type { Conversion, ConvertedRow, Keeping } from '../../rows/conversion.js';
import { commonLayout, givesBack, type Decoded } from '../../values/inverse.js';
import { isProblem } from '../../values/steps.js';
import { SAMPLE_ROWS } from '../sampling/in-place.js';
import type { PageFacts } from './packing.js';
import { pageItem, positionOf } from './pages.js';

/** A page of a job, as it is written. */
interface WrittenPage {
  conversion: Conversion;
  keeping?: Keeping;
  range: Range;
  span: Span;
}

type JobIn = { ledger: Ledger; id: number };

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
    if (Buffer.isBuffer(results[i])) decoded.push({ original: cells[i] as Buffer, result: results[i] });
  return decoded;
}

/** An in-place page's record, and the originals that the inverse would not give back. */
async function inPlaceItems({ conversion, range, span }: WrittenPage): Promise<Kept[]> {
  const { plan, rows } = conversion;
  if (rows.length === 0) return [];
  const { pipeline } = plan;
  const layouts =
    pipeline.directions[0] === 'decode'
      ? plan.pairs.map(({ source }, i) => commonLayout(pipeline, source, decodedCells(conversion, i)))
      : [];
  const originals: Kept[] = [];
  const cells: PageFacts['cells'] = [];
  let sampled = 0;
  plan.pairs.forEach(({ source }, i) => {
    const inverse = pipeline.inverse(source, layouts[i]);
    for (const row of rows) {
      const [result, cell] = [row.results[i], row.cells[i] as Buffer];
      if (result === null) cells.push('null');
      else if (result === undefined) cells.push(sampled++ < SAMPLE_ROWS ? { found: cell } : 'passed');
      else if (!isProblem(result) && givesBack(inverse, result, cell)) cells.push(result);
      else {
        cells.push('apart');
        originals.push(...formerValue(conversion, row, i));
      }
    }
  });
  const facts = { span, layouts, rows: rows.map(({ key }) => keyId(key)), cells };
  return [...originals, await pageItem(positionOf(range.no, range.batches), facts)];
}

/** The values that an `into` page takes out of its targets, and last a record of their rows. Nothing if there are none. */
async function displacedItems({ conversion, range, span }: WrittenPage, keeping: Keeping): Promise<Kept[]> {
  const { pairs } = conversion.plan;
  const rows = conversion.rows.filter((row) => pairs.some((_, i) => conversion.displaces(row, i, keeping)));
  if (rows.length === 0) return [];
  const values: Kept[] = [];
  const cells = pairs.flatMap((_, i) =>
    rows.map((row) => {
      if (!conversion.displaces(row, i, keeping)) return 'passed';
      values.push(...formerValue(conversion, row, i));
      return 'apart';
    }),
  );
  const facts = { span, layouts: [], rows: rows.map(({ key }) => keyId(key)), cells };
  return [...values, await pageItem(positionOf(range.no, range.batches), facts)];
}

/** Where a write cannot be rolled back, what it displaces must commit before it. Returns whether there was any left to keep. */
export async function keepAhead(
  session: Session,
  { ledger, id }: JobIn,
  page: WrittenPage,
): Promise<boolean> {
  if (!page.keeping || !page.conversion.plan.table.nonTransactional) return false;
  const items = await displacedItems(page, page.keeping);
  const names = namesOf(items.filter(({ written }) => written));
  if ((await ledger.undo.digests(session, id, names)).size === names.length) return false;
  await ledger.undo.replace(session, id, items);
  return true;
}

export async function keepPage(session: Session, { ledger, id }: JobIn, page: WrittenPage): Promise<void> {
  const { spec, table } = page.conversion.plan;
  if (!spec.into) await ledger.undo.add(session, id, await inPlaceItems(page));
  if (page.keeping)
    await ledger.undo[table.nonTransactional ? 'replace' : 'add'](
      session,
      id,
      await displacedItems(page, page.keeping),
    );
}
