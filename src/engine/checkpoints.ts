import type { Database } from '../db/database.js';
import type { Session } from '../db/session.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Phase, Range } from '../ledger/ranges.js';

/** Where the loop keeps its checkpoints. */
export interface CheckpointStore {
  db: Database;
  ranges: Range[];
  /** Runs `work` in a transaction, from the range's checkpoint, and keeps the checkpoint that it returns. */
  advance(no: number, work: (session: Session, range: Range) => Promise<Range>): Promise<Range>;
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
        const next = await work(session, range);
        if (next !== range) session.later(ledger.ranges.save(session, job, next));
        return next;
      }),
  };
}

/** For work that only reads, or that uses up a queue and so is safe to repeat. */
export function memoryCheckpoints(db: Database, access: 'read' | 'write', ranges: Range[]): CheckpointStore {
  const current = new Map(ranges.map((range) => [range.no, range]));
  return {
    db,
    ranges,
    async advance(no, work) {
      const next = await db[access]((session) => work(session, current.get(no) as Range));
      current.set(no, next);
      return next;
    },
  };
}
