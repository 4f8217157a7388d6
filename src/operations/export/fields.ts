import type { Row } from '../../db/cells.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column } from '../../db/schema.js';
import type { Problem, Warning } from '../../events.js';
import type { TextRow } from '../../files/row-format.js';
import { showKey } from '../../plan/checks/key.js';
import { tooLarge } from '../../values/fit.js';
import type { CellExport, RowExport } from './plan.js';

/** The warning for a row that the export leaves out, or whose cell is suspect. */
export function warningAt(
  dialect: Dialect,
  { source }: RowExport | CellExport,
  row: Row,
  column: Column | undefined,
  problem: Problem,
): Warning {
  return {
    ...problem,
    table: source.table.name,
    column: column?.name,
    key: showKey(dialect, source.key, row.key),
  };
}

/** The text of each of the plan's columns, or the warning for the first that has none. */
export function fieldsOf(dialect: Dialect, plan: RowExport | CellExport, row: Row): TextRow | Warning {
  const { columns, fields } = plan;
  const texts: TextRow = new Array<null>(fields.length);
  for (let i = 0; i < fields.length; i++) {
    const cell = row.cells[i];
    const text = cell === null ? null : typeof cell === 'number' ? tooLarge(cell) : fields[i](cell);
    if (text !== null && typeof text !== 'string') return warningAt(dialect, plan, row, columns[i], text);
    texts[i] = text;
  }
  return texts;
}
