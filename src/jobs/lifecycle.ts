import { EndedEarly, type EarlyEnd } from '../engine/control.js';
import { ColcodecError } from '../errors.js';
import type { Job } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Context } from './context.js';

/** The stages that every command goes through that writes under a job. Each stage gets what the one before has found. */
export interface Lifecycle<
  Checked extends { ledger: Ledger },
  Begun extends { job: Job },
  Outcome,
  Result,
  Proven = Outcome,
> {
  /** Only reads, and raises the refusals that reading can foresee. A dry run goes through it too. */
  check(): Promise<Checked>;
  /** The result if nothing is to be written, as in a dry run, or for a job that is done already. */
  withoutWriting?(checked: Checked): Promise<Result | undefined>;
  /** A ledger of an older format is not brought up to date first. */
  leavesLedgerFormat?: boolean;
  /** Makes what the job needs and records it, or takes up the job that is unfinished. */
  begin(checked: Checked): Promise<Begun>;
  /** What it is about to do, to follow "Job 1: ". */
  describe(begun: Begun): string;
  run(begun: Begun): Promise<Outcome>;
  /** Reads from the server how far the job really is. `finish` then gets this in place of the outcome. */
  prove?(begun: Begun, outcome: Outcome): Promise<Proven>;
  /** Moves the job on, if it has got to its end. */
  finish(begun: Begun, outcome: NoInfer<Proven>): Promise<Result>;
  /** The result if a stage is cut short. Without this, `EndedEarly` is thrown on. */
  endedEarly?(status: EarlyEnd, reached: { checked?: Checked; begun?: Begun }): Result | Promise<Result>;
}

export async function runJob<
  Checked extends { ledger: Ledger },
  Begun extends { job: Job },
  Outcome,
  Result,
  Proven = Outcome,
>(context: Context, stages: Lifecycle<Checked, Begun, Outcome, Result, Proven>): Promise<Result> {
  const reached: { checked?: Checked; begun?: Begun } = {};
  try {
    const checked = (reached.checked = await stages.check());
    const answer = await stages.withoutWriting?.(checked);
    if (answer !== undefined) return answer;

    if (!stages.leavesLedgerFormat) await context.persist(() => checked.ledger.create());
    const begun = (reached.begun = await stages.begin(checked));
    context.control.inform('JOB', `Job ${begun.job.id}: ${stages.describe(begun)}.`);
    const outcome = await stages.run(begun);
    return await stages.finish(
      begun,
      stages.prove ? await stages.prove(begun, outcome) : (outcome as unknown as Proven),
    );
  } catch (error) {
    if (error instanceof EndedEarly && stages.endedEarly) return stages.endedEarly(error.reason, reached);
    if (error instanceof ColcodecError && reached.begun) error.job = String(reached.begun.job.id);
    throw error;
  }
}
