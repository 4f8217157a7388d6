/** An import's checkpoint: where the source goes on, and the row that was written last, as the table then had it. */
import { createHash } from 'node:crypto';
import { lengthOf, MAX_CELL_BYTES } from '../../db/cells.js';
import { countRows } from '../../db/reading/keys.js';
import { Reader } from '../../db/reading/reader.js';
import type { Column, Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { CheckpointFormat } from '../../engine/checkpoints.js';
import { ColcodecError } from '../../errors.js';
import type { Place } from '../../files/source.js';
import type { Range } from '../../ledger/ranges.js';
import { plural } from '../../plural.js';
import type { PageReader } from './page-reader.js';
import type { ImportPlan } from './plan.js';

export interface FileCheckpoint {
  /** Absent at the start. */
  place?: Place;
  lastWritten?: { key: Key; digest: string };
}

export const FILE_CHECKPOINTS: CheckpointFormat<FileCheckpoint> = {
  read({ after }) {
    if (!after) return {};
    const [offset, line, digest, ...key] = after;
    return {
      place: { offset: Number(offset), line: Number(line) },
      lastWritten: digest ? { key, digest } : undefined,
    };
  },
  write: ({ place, lastWritten }) => [
    String(place?.offset),
    String(place?.line),
    ...(lastWritten ? [lastWritten.digest, ...lastWritten.key] : []),
  ],
};

/** Of the row's cells as they are stored; of nothing, if there is no such row. */
export async function digestOfRow(
  session: Session,
  { db, target }: ImportPlan,
  columns: Column[],
  key: Key,
): Promise<string> {
  const hash = createHash('sha1');
  await new Reader(db.dialect, { ...target, columns }).visit(session, [key], MAX_CELL_BYTES, ({ cells }) => {
    for (const cell of cells)
      hash.update(`${cell && lengthOf(cell)};`).update(Buffer.isBuffer(cell) ? cell : '');
  });
  return hash.digest('hex');
}

/** The application may have changed the row that was written last. But a table that is empty has been made anew. */
export async function checkImportHolds(
  session: Session,
  { plan, pages }: { plan: ImportPlan; pages: PageReader },
  range: Range,
): Promise<void> {
  const { lastWritten: last } = FILE_CHECKPOINTS.read(range);
  const { table } = plan.target;
  if (!last || last.digest === (await digestOfRow(session, plan, pages.source.columns, last.key))) return;
  const rows = await countRows(session, table);
  if (2 * rows >= (range.counts.imported ?? 0)) return;
  throw new ColcodecError(
    'TABLE_CHANGED',
    `${table.name} has ${plural(rows, 'row')}, though ${range.counts.imported} were imported a moment ago. Run the import again.`,
  );
}
