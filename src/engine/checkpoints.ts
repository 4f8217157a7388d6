import type { Database } from '../db/database.js';
import type { Key, Span } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Phase, Range } from '../ledger/ranges.js';

/** Where the loop keeps its checkpoints. */
export interface CheckpointStore<Place = Span> {
  db: Database;
  ranges: Range<Place>[];
  /** Runs `work` in a transaction, from the range's checkpoint, and keeps the checkpoint that it returns. */
  advance(
    no: number,
    work: (session: Session, range: Range<Place>) => Promise<Range<Place>>,
  ): Promise<Range<Place>>;
}

/** Checkpoints commit with their batch. */
export function storedCheckpoints(
  ledger: Ledger,
  db: Database,
  job: number,
  phase: Phase,
  ranges: Range[],
): CheckpointStore {
  return {
    db,
    ranges,
    advance: (no, work) =>
      db.readThenWrite(async (session) => {
        const range = await ledger.ranges.lock(session, job, no, phase);
        await ledger.checkPinned(session, job);
        const next = await work(session, range);
        if (next !== range) session.later(ledger.ranges.save(session, job, next));
        return next;
      }),
  };
}

/**
 * For work that only reads, or that uses up a queue and so is safe to repeat. `access` is how each batch's transaction
 * is opened, or the session of one that all batches share.
 */
export function memoryCheckpoints<Place>(
  db: Database,
  access: 'read' | 'write' | Session,
  ranges: Range<Place>[],
): CheckpointStore<Place> {
  const current = new Map(ranges.map((range) => [range.no, range]));
  return {
    db,
    get ranges() {
      return [...current.values()];
    },
    async advance(no, work) {
      const batch = (session: Session): Promise<Range<Place>> =>
        work(session, current.get(no) as Range<Place>);
      const next = await (typeof access === 'string' ? db[access](batch) : batch(access));
      current.set(no, next);
      return next;
    },
  };
}

/** The ledger has room for a span of keys. This says how another kind of place is spelt there, which must not change. */
export interface CheckpointFormat<Place> {
  read(stored: Span): Place;
  /** The stored `after`. */
  write(place: Place): Key;
}

export function inFormat<Place>(
  store: CheckpointStore,
  format: CheckpointFormat<Place>,
): CheckpointStore<Place> {
  const read = (stored: Range): Range<Place> => ({ ...stored, ...format.read(stored) });
  return {
    db: store.db,
    ranges: store.ranges.map(read),
    async advance(no, work) {
      const next = await store.advance(no, async (session, stored) => {
        const before = read(stored);
        const range = await work(session, before);
        return range === before ? stored : { ...stored, ...range, after: format.write(range) };
      });
      return read(next);
    },
  };
}
