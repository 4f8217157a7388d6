/** An import's checkpoint: where the source goes on, and the row that was written last, as the table then had it. */
import { createHash } from 'node:crypto';
import { lengthOf, MAX_CELL_BYTES } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import type { Column, Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Place } from '../../files/source.js';
import type { ImportPlan } from './plan.js';

export interface Checkpoint {
  place: Place;
  lastWritten?: { key: Key; digest: string };
}

/** A range stores it where other jobs have a key. */
export const packCheckpoint = ({ place, lastWritten }: Checkpoint): Key => [
  String(place.offset),
  String(place.line),
  ...(lastWritten ? [lastWritten.digest, ...lastWritten.key] : []),
];

export function unpackCheckpoint([offset, line, digest, ...key]: Key): Checkpoint {
  return {
    place: { offset: Number(offset), line: Number(line) },
    lastWritten: digest ? { key, digest } : undefined,
  };
}

/** Of the row's cells as they are stored; of nothing, if there is no such row. */
export async function digestOfRow(
  session: Session,
  { db, target }: ImportPlan,
  columns: Column[],
  key: Key,
): Promise<string> {
  const hash = createHash('sha1');
  for await (const [{ cells }] of new Reader(db.dialect, { ...target, columns }).byKeys(
    session,
    [key],
    MAX_CELL_BYTES,
  ))
    for (const cell of cells)
      hash.update(`${cell && lengthOf(cell)};`).update(Buffer.isBuffer(cell) ? cell : '');
  return hash.digest('hex');
}
