import { keyId, type Span } from '../db/schema.js';
import { FEWEST_ROWS } from '../engine/split.js';
import { Fingerprints, packRecord } from '../ledger/batch-record.js';
import type { Range } from '../ledger/ranges.js';
import { cellId, digest } from '../ledger/rejects.js';
import { NULLED, recordName, type Kept } from '../ledger/undo-store.js';
import { isProblem, type Conversion, type ConvertedRow } from './conversion.js';
import { commonLayout, givesBack, inverseOf, type Decoded } from '../values/inverse.js';

/** Of the data's size. With the records themselves, the ledger stays under 1%. */
const FILTER_SHARE = 0.006;

function originalOf({ key, cells, values }: ConvertedRow, i: number, column: string): Kept[] {
  const [data, value] = [cells[i], values[i]];
  if (value === undefined || !Buffer.isBuffer(data)) return [];
  return [{ name: cellId(key, column), data, written: value === null ? NULLED : digest(value) }];
}

/** The original of every cell that was written. */
export function originalsOf({ plan, rows }: Conversion): Kept[] {
  return rows.flatMap((row) => plan.spec.columns.flatMap((column, i) => originalOf(row, i, column)));
}

/** What undo needs of an in-place page: its record, and the originals that the inverse would not give back. */
export function keepForUndo({ plan, rows }: Conversion, range: Range, span: Span): Kept[] {
  if (rows.length === 0) return [];
  const { recipe, where } = plan.spec;
  const converted = plan.pairs.map((_, i) => {
    const cells: Decoded[] = [];
    for (const row of rows)
      if (Buffer.isBuffer(row.results[i]))
        cells.push({ original: row.cells[i] as Buffer, result: row.results[i] as Buffer });
    return cells;
  });
  const all = converted.flat();
  const dataBytes = all.reduce((sum, { original }) => sum + original.length, 0);
  // A table this small has one range, and gets the best filter whatever the size of its cells.
  const tiny = range.no === 0 && range.size <= FEWEST_ROWS;
  const written = Fingerprints.sizedFor(all.length, tiny ? Infinity : FILTER_SHARE * dataBytes);
  const layouts =
    recipe.direction === 'decode'
      ? plan.pairs.map(({ source }, i) => commonLayout(recipe, source, converted[i]))
      : [];
  const kept: Kept[] = [];
  const except: string[] = [];

  plan.pairs.forEach(({ source }, i) => {
    const inverse = inverseOf(recipe, source, layouts[i]);
    for (const row of rows) {
      const result = row.results[i];
      if (Buffer.isBuffer(result) && givesBack(inverse, result, row.cells[i] as Buffer)) {
        written.add(keyId(row.key), i, result);
      } else if (Buffer.isBuffer(result) || isProblem(result)) {
        except.push(cellId(row.key, source.name));
        kept.push(...originalOf(row, i, source.name));
      }
    }
  });
  const only = where === undefined ? undefined : rows.map(({ key }) => keyId(key));
  return [
    ...kept,
    { name: recordName(range.no, range.batches), data: packRecord({ span, layouts, only, except, written }) },
  ];
}
