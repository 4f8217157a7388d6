/**
 * The stage that every job ends with. A failover or a crash can take back commits that the server had acknowledged, so
 * "done" rests on what the ledger and the table hold now, as read with no reconnect in between.
 */
import { isRetryable } from '../db/failure.js';
import { ColcodecError } from '../errors.js';
import { jobChanged, type Phase, type Range } from '../ledger/ranges.js';
import type { Context } from './context.js';
import type { JobRecord } from './record.js';

/** What the closing stage needs to know of a job that believes it is done. */
export interface Closing {
  phase?: Phase;
  /** For a process that takes only some of the ranges. */
  owns?(range: Range): boolean;
  /** Samples the table behind the checkpoints. False if the work is to be taken up again. It throws if that cannot help. */
  holds(ranges: Range[]): Promise<boolean>;
}

/** Whether the stored checkpoints are all done, and the table bears them out. */
export async function passesClosing(
  context: Context,
  record: JobRecord,
  { phase = 'run', owns = () => true, holds }: Closing,
): Promise<boolean> {
  const ranges = await context.read((session) => record.ranges(session));
  const own = ranges.filter(owns);
  if (own.some((range) => range.phase !== phase)) throw jobChanged(record.id);
  return own.every(({ done }) => done) && holds(ranges);
}

/** What a round gives when its work is to be taken up again. */
export const AGAIN = Symbol('again');

const MOST_ROUNDS = 100;

/** Any other error may only be what a lost commit looks like. If it is more than that, it comes again. */
const standsAnyway = (error: unknown): boolean =>
  !(error instanceof ColcodecError) ||
  isRetryable(error) ||
  ['BAD_ROW', 'CONNECTION', 'READ_BACK'].includes(error.code);

/** Runs `round` until one comes to an end with no reconnect since it began. It must go by what is stored alone. */
export async function untilUnbroken<T>(
  { db, control }: Context,
  round: () => Promise<T | typeof AGAIN>,
  isFinal: (result: T) => boolean = () => false,
): Promise<T> {
  for (let rounds = 0; rounds < MOST_ROUNDS; rounds++) {
    const { reconnects } = db;
    const isBroken = (): boolean => db.reconnects !== reconnects && !db.borrowed;
    try {
      const result = await round();
      if (result !== AGAIN && (!isBroken() || isFinal(result))) return result;
    } catch (error) {
      if (!isBroken() || standsAnyway(error)) throw error;
    }
    control.noticeOnce({
      code: 'RETRY',
      message: 'The server may have lost work that it had acknowledged. Going on from what it has stored.',
    });
  }
  throw new ColcodecError(
    'CONNECTION',
    `The work could not be confirmed in ${MOST_ROUNDS} tries, because the server kept losing connections or commits. Run this again when it is steady.`,
  );
}
