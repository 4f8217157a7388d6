import { type EarlyEnd, EndedEarly } from '../engine/control.js';
import { ColcodecError } from '../errors.js';
import { limitsOf } from '../history/limits.js';
import { sameJson } from '../history/rules/relations.js';
import { hasEnded, type Job } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import { AGAIN, type Closing, passesClosing, untilUnbroken } from './closing.js';
import type { Context } from './context.js';
import { announcePresence } from './presence.js';
import { JobRecord } from './record.js';

/** The stages that every command goes through that writes under a job. Each stage gets what the one before has found. */
export interface Lifecycle<Checked extends { ledger: Ledger }, Begun extends { job: Job }, Outcome, Result> {
  /** Only reads, and raises the refusals that reading can foresee. A dry run goes through it too. */
  check(): Promise<Checked>;
  /** The result if nothing is to be written, as in a dry run, or for a job that is done already. */
  withoutWriting?(checked: Checked): Promise<Result | undefined>;
  /** Its answer claims nothing of what is stored, so a reconnect does not void it. */
  dryRun?: boolean;
  /** A ledger of an older format is not brought up to date first. */
  leavesLedgerFormat?: boolean;
  /** Makes what the job needs and records it, or takes up the job that is unfinished. */
  begin(checked: Checked): Promise<Begun>;
  /** It has so few rows that telling `status` of this process would be a good part of its work. */
  isBrief?: boolean;
  /** What it is about to do, to follow "Job 1: ". */
  describe(begun: Begun): string;
  /** Goes on from the stored checkpoints. It is run again until the job has passed the closing stage. */
  run(begun: Begun): Promise<Outcome>;
  /** Undefined if the run does not claim to be done, or leaves no checkpoints. */
  closing(begun: Begun, outcome: Outcome): Closing | undefined;
  /** Moves the job on, if it has got to its end. It is run again after a reconnect. */
  finish(begun: Begun, outcome: Outcome): Promise<Result>;
  /** The result if a stage is cut short. Without this, `EndedEarly` is thrown on. */
  endedEarly?(status: EarlyEnd, reached: { checked?: Checked; begun?: Begun }): Result | Promise<Result>;
}

export async function runJob<Checked extends { ledger: Ledger }, Begun extends { job: Job }, Outcome, Result>(
  context: Context,
  stages: Lifecycle<Checked, Begun, Outcome, Result>,
): Promise<Result> {
  const reached: { checked?: Checked; begun?: Begun } = {};
  let isCutShort = false;
  let leave: (() => Promise<void>) | undefined;

  async function stopPresence(): Promise<void> {
    await leave?.();
    leave = undefined;
  }

  async function begin(checked: Checked): Promise<void> {
    const { ledger } = checked;
    if (!stages.leavesLedgerFormat) await context.persist(() => ledger.create());
    const begun = (reached.begun = await stages.begin(checked));
    const { id, spec } = begun.job;
    ledger.pin(begun.job);
    await stopPresence();
    leave = await announcePresence(ledger, id, { isBrief: stages.isBrief });
    const limits = limitsOf(context.control.settings);
    if (!stages.leavesLedgerFormat && !sameJson(limits, spec.limits))
      await context.write((session) => ledger.jobs.changeSpec(session, id, { limits }));
    context.control.inform('JOB', `Job ${id}: ${stages.describe(begun)}.`);
  }

  /** For a later round. False if the ledger has lost the job itself. */
  async function takeUp({ ledger }: Checked, { job }: Begun): Promise<boolean> {
    const stored = await context.persist(() => ledger.findAgain(job));
    if (stored && !hasEnded(stored)) leave ??= await announcePresence(ledger, job.id);
    return stored !== undefined;
  }

  async function round(): Promise<Result | typeof AGAIN> {
    if (reached.begun && !(await takeUp(reached.checked as Checked, reached.begun)))
      reached.begun = undefined;
    if (!reached.begun) {
      const checked = (reached.checked = await stages.check());
      const answer = await stages.withoutWriting?.(checked);
      if (answer !== undefined) return answer;
      await begin(checked);
    }
    const { begun, checked } = reached as Required<typeof reached>;
    const outcome = await stages.run(begun);
    const closing = stages.closing(begun, outcome);
    if (closing && !(await passesClosing(context, new JobRecord(checked.ledger, begun.job.id), closing)))
      return AGAIN;
    isCutShort = !closing && context.control.earlyEnd !== undefined;
    const result = await stages.finish(begun, outcome);
    // Within the round, since even this last write may be the one that meets a failover.
    await stopPresence();
    return result;
  }

  try {
    return await untilUnbroken(context, round, () => isCutShort || Boolean(stages.dryRun));
  } catch (error) {
    if (error instanceof EndedEarly && stages.endedEarly) return stages.endedEarly(error.reason, reached);
    if (error instanceof ColcodecError && reached.begun) error.job = String(reached.begun.job.id);
    throw error;
  } finally {
    await stopPresence();
  }
}
