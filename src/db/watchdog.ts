/**
 * Ends every wait for a server. A statement may rightly take hours, so no timeout is put on it. Instead, while it is
 * unanswered, the server is asked on a second connection whether it is still working on it.
 */
import type { SessionActivity } from './dialect/dialect.js';
import { DatabaseError, isRetryable } from './failure.js';
import type { Session } from './session.js';
import { raw } from './sql.js';

/** What an operation tells its databases about waiting. */
export interface Patience {
  /** How long either end of a connection may give no sign of life. */
  readonly serverTimeoutMs: number;
  readonly earlyEnd: 'stopped' | 'interrupted' | undefined;
}

/** What a watchdog needs of the server that its session is on. */
export interface WatchedServer {
  /** Such as `the source`. */
  readonly side: string;
  readonly patience: Patience;
  /** Set while the server is known to answer nothing. */
  silence?: DatabaseError;
  /** Both use a connection of their own, which `signal` closes. Undefined if the server did not answer. */
  activityOf(session: Session, signal: AbortSignal): Promise<SessionActivity | undefined>;
  terminate(session: Session, signal: AbortSignal): Promise<unknown>;
}

interface WatchRules {
  /** The transaction is the caller's own, so it is given up only if the server is silent. */
  borrowed?: boolean;
}

/** Time is counted in ticks, so that a process which was suspended does not blame the server. */
export const TICK_MS = 250;

/** In place of the server timeout, once the operation is to end. */
const ENDING_TIMEOUT_MS = { interrupted: 3000, stopped: 5000 };
/** A large statement gets more time, since nothing shows that it is still on its way. */
const SLOWEST_UPLOAD_BYTES_PER_MS = 100;
/** A server that answers, but cannot say what the session is doing, is waited for this many times as long. */
const UNKNOWN_FACTOR = 120;
const LONGEST_IDLE_MS = 5000;
const LONGEST_TERMINATE_MS = 2000;

export const timeoutNow = ({ serverTimeoutMs, earlyEnd }: Patience): number =>
  Math.min(serverTimeoutMs, earlyEnd ? ENDING_TIMEOUT_MS[earlyEnd] : Infinity);

/** A pooler lets a client log in, and then keeps its first statement waiting for a connection. */
const POOLER_HINT = ' If a pooler is in between, its connections may all be taken. Each snapshot keeps one.';

const seconds = (ms: number): string => `${Math.round(ms / 1000)} s`;

export const noAnswer = (side: string, ms: number, hint = ''): DatabaseError =>
  new DatabaseError(
    'lost',
    `No connection to ${side}: the server has not answered for ${seconds(ms)}.${hint}`,
  );

/** One wait for an answer. All times are in milliseconds. */
class Wait {
  length = 0;
  /** The part of `length` since the operation was told to end. */
  overtime = 0;
  /** Since bytes arrived, or the server said that it is working. */
  unheard = 0;
  /** The values of `unheard` at which the server was first asked, and last. */
  asked?: { first: number; last: number };
  /** What it has answered since `asked.first`. */
  activity?: SessionActivity;
  /** It has answered at all during this wait. */
  isServerUp = false;

  constructor(
    readonly answersBefore: number,
    readonly sentBefore: number,
    public received: number,
  ) {}

  hearSignOfLife(): void {
    [this.unheard, this.asked, this.activity, this.isServerUp] = [0, undefined, undefined, true];
  }
}

export class Watchdog {
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();
  private readonly questions = new AbortController();
  private wait?: Wait;
  private idleMs = 0;
  private answers = 0;
  private sent: number;
  private terminating?: Promise<unknown>;

  constructor(
    private readonly session: Session,
    private readonly server: WatchedServer,
    private readonly rules: WatchRules,
  ) {
    this.sent = session.socket?.bytesWritten ?? 0;
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    if (this.wait?.asked) this.questions.abort();
    await this.terminating;
  }

  private tick(): void {
    const { session } = this;
    const { bytesRead = 0, bytesWritten = 0 } = session.socket ?? {};
    if (!session.isWaiting) this.keepAlive();
    else {
      if (this.wait?.answersBefore !== session.answers)
        this.wait = new Wait(session.answers, this.sent, bytesRead);
      this.judge(this.wait, bytesRead, bytesWritten);
    }
    [this.answers, this.sent] = [session.answers, bytesWritten];
  }

  /** The server ends a transaction that it hears nothing of, so that a dead process holds no locks. This one is alive. */
  private keepAlive(): void {
    const { session } = this;
    this.idleMs = session.answers === this.answers ? this.idleMs + TICK_MS : 0;
    const isDue = this.idleMs >= Math.min(LONGEST_IDLE_MS, this.server.patience.serverTimeoutMs / 4);
    if (!isDue || !session.id || session.isStreaming || this.rules.borrowed) return;
    const answer = session.rows(raw('SELECT 1')).catch((error: unknown) => {
      // Any other error only says that an earlier statement has failed, and would hide the cause.
      if (isRetryable(error)) throw error;
    });
    session.later(answer);
  }

  private judge(wait: Wait, bytesRead: number, bytesWritten: number): void {
    const { side, patience, silence } = this.server;
    const { earlyEnd } = patience;
    if (silence && earlyEnd) return this.giveUp(silence, false);
    if (bytesRead !== wait.received) wait.hearSignOfLife();
    wait.received = bytesRead;
    wait.length += TICK_MS;
    wait.unheard += TICK_MS;
    if (earlyEnd) wait.overtime += TICK_MS;

    const timeout = timeoutNow(patience);
    const third = timeout / 3;
    if (wait.unheard >= (wait.asked?.last ?? 0) + third) this.ask(wait);

    const upload = (bytesWritten - wait.sentBefore) / SLOWEST_UPLOAD_BYTES_PER_MS;
    const room = wait.activity === 'unknown' ? UNKNOWN_FACTOR * patience.serverTimeoutMs : 2 * third + upload;
    const isSilent = wait.asked !== undefined && wait.unheard - wait.asked.first >= room;
    if (!isSilent && wait.overtime < this.allowedOvertime()) return;

    const isServerUp = isSilent ? wait.activity !== undefined : wait.isServerUp;
    const error =
      isSilent || !isServerUp
        ? noAnswer(side, wait.unheard, this.session.id ? '' : POOLER_HINT)
        : new DatabaseError(
            'lost',
            `A statement on ${side} was given up after ${seconds(wait.length)}, so that this can end.`,
          );
    if (!isServerUp) this.server.silence = error;
    this.giveUp(error, isServerUp);
  }

  /** How long a statement that the server is working on may keep an operation from ending. */
  private allowedOvertime(): number {
    const { earlyEnd, serverTimeoutMs } = this.server.patience;
    if (!earlyEnd || this.rules.borrowed) return Infinity;
    if (earlyEnd === 'interrupted') return ENDING_TIMEOUT_MS.interrupted;
    return this.session.outlastsTimeLimit ? Infinity : serverTimeoutMs;
  }

  private ask(wait: Wait): void {
    wait.asked = { first: wait.asked?.first ?? wait.unheard, last: wait.unheard };
    const signal = AbortSignal.any([
      this.questions.signal,
      AbortSignal.timeout(timeoutNow(this.server.patience)),
    ]);
    void this.server.activityOf(this.session, signal).then((activity) => {
      if (activity === 'working') wait.hearSignOfLife();
      else if (activity) [wait.activity, wait.isServerUp] = [activity, true];
    });
  }

  /** The server may not notice that the connection is closed, and would then keep the transaction's locks. */
  private giveUp(error: DatabaseError, isServerUp: boolean): void {
    clearInterval(this.timer);
    this.session.giveUp(error);
    if (isServerUp)
      this.terminating = this.server.terminate(this.session, AbortSignal.timeout(LONGEST_TERMINATE_MS));
  }
}
