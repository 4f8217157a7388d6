import type { Database } from '../db/database.js';
import type { Session } from '../db/session.js';
import { type CheckpointStore, memoryCheckpoints, storedCheckpoints } from '../engine/checkpoints.js';
import { ColcodecError } from '../errors.js';
import { dropPageRecords } from '../history/records/pages.js';
import { addCounts, type JobCounts } from '../ledger/counts.js';
import type { Job, JobOf } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import { type Phase, type Range, totalOf } from '../ledger/ranges.js';
import type { Specs } from '../ledger/specs.js';
import { RejectLog } from './reject-log.js';
import { type Transition, TRANSITIONS } from './transitions.js';

/** What the ledger has of one job: its state, its checkpoints and its rejects. A dry run may read it. */
export class JobRecord {
  readonly rejects: RejectLog;

  constructor(
    readonly ledger: Ledger,
    readonly id: number,
    readonly dryRun = false,
  ) {
    this.rejects = new RejectLog(ledger.rejects, id, dryRun);
  }

  /** `result` holds figures that cannot be derived later. */
  async transition(session: Session, name: keyof typeof TRANSITIONS, result?: Job['result']): Promise<void> {
    const { ledger, id } = this;
    const { from, to, drops = [], needsAllDone }: Transition = TRANSITIONS[name];
    if (needsAllDone && (await ledger.ranges.list(session, id)).some(({ done }) => !done)) return;
    if (drops.includes('records')) await dropPageRecords(session, ledger, id);
    if (drops.includes('checkpoints')) await ledger.ranges.drop(session, id);
    if (drops.includes('rejects')) await ledger.rejects.drop(session, id);
    if (drops.includes('values')) await ledger.undo.dropValues(session, id);
    await ledger.jobs.move(session, id, from, to, result);
  }

  /** For a job that is about to run. It has at least one range, so an empty list must never pass for finished work. */
  async ranges(session: Session): Promise<Range[]> {
    const ranges = await this.ledger.ranges.list(session, this.id);
    if (ranges.length > 0) return ranges;
    throw new ColcodecError(
      'JOB_CHANGED',
      `The ledger shows no checkpoint of job ${this.id}. Either the job was aborted or forgotten meanwhile, or a proxy sent this read to a replica. See colcodec status, and connect to the primary.`,
    );
  }

  async counts(session: Session): Promise<JobCounts> {
    return totalOf(await this.ledger.ranges.list(session, this.id));
  }

  /**
   * For work outside the job's ranges. Range 0 stands for the job: until the transaction ends, its lock holds off other
   * such work, an undo and an abort.
   */
  hold(session: Session): Promise<Range> {
    return this.ledger.ranges.lock(session, this.id, 0, 'run');
  }

  /** Adds to the job's counts, through the range that `hold` gave. */
  addCounts(session: Session, held: Range, ...more: JobCounts[]): Promise<void> {
    return this.ledger.ranges.save(session, this.id, { ...held, counts: addCounts(held.counts, ...more) });
  }
}

/** Where a run keeps its checkpoints: in the ledger, or for a dry run, which may have no job, in memory. */
export function checkpointsOf(
  record: JobRecord | undefined,
  db: Database,
  ranges: Range[],
  phase: Phase = 'run',
): CheckpointStore {
  return record && !record.dryRun
    ? storedCheckpoints(record.ledger, db, record.id, phase, ranges)
    : memoryCheckpoints(db, 'read', ranges);
}

/** Records a job that is to run over these ranges. Must run in `Context.exclusive`. */
export async function addJob<Kind extends keyof Specs>(
  session: Session,
  ledger: Ledger,
  job: Pick<JobOf<Kind>, 'kind' | 'table' | 'spec'>,
  ranges: Range[],
): Promise<JobOf<Kind>> {
  const added = await ledger.jobs.add(session, { ...job, state: 'running' });
  await ledger.ranges.add(session, added.id, ranges);
  return added;
}
