import { ColcodecError } from '../errors.js';
import type { Problem } from '../events.js';

/**
 * - `busy`: the transaction failed for a passing reason, and did not commit.
 * - `lost`: the connection is gone, so a COMMIT that was sent may or may not have happened.
 * - `fatal`: trying again cannot help.
 * - a `Problem`: the server turned down one row's value.
 */
export type Failure = 'busy' | 'lost' | 'fatal' | Problem;

/** A driver's error, rebuilt from the parts that cannot hold a value or a password. */
export class DatabaseError extends ColcodecError {
  constructor(
    readonly failure: Failure,
    message: string,
    readonly serverCode?: number | string,
  ) {
    super(failure === 'lost' ? 'CONNECTION' : 'DATABASE', message);
  }
}

/** Its message leaves out the server's own text, which may quote a value. */
export class WithheldError extends DatabaseError {}

/** What an operation has read or holds is no longer good. No statement can be retried: it must begin again as a whole. */
export class StartOver extends Error {}

export function isAboutRow(error: unknown): error is DatabaseError & { failure: Problem } {
  return error instanceof DatabaseError && typeof error.failure === 'object';
}

export function isRetryable(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && (error.failure === 'busy' || error.failure === 'lost');
}

export const isLost = (error: unknown): error is DatabaseError & { failure: 'lost' } =>
  error instanceof DatabaseError && error.failure === 'lost';

export function rowError(problem: Problem): DatabaseError {
  return new WithheldError(problem, problem.message, problem.serverCode);
}

const NETWORK = /^(ECONN|EPIPE|ETIMEDOUT|EHOST|ENET|ENOENT|ENOTFOUND|EAI_AGAIN|PROTOCOL_CONNECTION_LOST)/;
/** pg and mysql2 give these no code. */
const CLOSED =
  /connection terminated|not queryable|closed state|timeout (expired|acquiring)|query read timeout/i;

/** An error that did not come from the server: the network, TLS or the driver. */
export function clientError(error: unknown): DatabaseError {
  const { code, message, name } = error as NodeJS.ErrnoException;
  if (NETWORK.test(code ?? '') || CLOSED.test(message)) {
    return new DatabaseError(
      'lost',
      `No connection to the database: ${(message || code)?.replace(/\.$/, '')}.`,
      code,
    );
  }
  // Node's own argument errors quote what they were given.
  const quotes = name === 'TypeError' || name === 'RangeError';
  return new DatabaseError(
    'fatal',
    `The database driver failed: ${quotes ? (code ?? name) : message}.`,
    code,
  );
}

export const hasServerCode = (error: unknown, ...codes: (number | string)[]): error is DatabaseError =>
  error instanceof DatabaseError && codes.includes(error.serverCode ?? '');
