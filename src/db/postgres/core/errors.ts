import type { Problem } from '../../../events.js';
import { clientError, DatabaseError, rowError, WithheldError } from '../../failure.js';

/** Serialization failure, deadlock, lock not available, cancelled or timed out, object in use. */
const BUSY = /^(40001|40P01|55P03|57014|55006)$/;
/** Connection faults (but not a protocol violation), shutdown or start-up, too many connections, idle or open too long. */
const LOST = /^(08(?!P01)|57P0[1235]|53300|25P0[34]|40003)/;
/** PgBouncer calls all its errors protocol violations. These are the ones that no retry mends. */
const POOLER_REFUSALS =
  /authentication|no such|does not exist|unsupported|not allowed|SSL required|password|login rejected/i;
/** Classes whose text names only objects, settings or the statement, whose values are bound. */
const QUOTABLE = /^(08|0A|25|28|2B|3D|3F|40|42|53|55|57|58)/;

interface ServerError {
  code?: string;
  severity?: string;
  message: string;
  schema?: string;
  constraint?: string;
  routine?: string;
}

function rowProblem({ code = '', constraint, routine }: ServerError): Problem | undefined {
  const refused = (what: string): Problem => ({
    code: 'CONSTRAINT',
    message: `the server refused it: ${what}`,
  });
  if (routine === 'exec_stmt_raise' || code.startsWith('P0')) return refused('a trigger raised an error');
  if (code === '23502') return refused('the column is NOT NULL');
  if (code.startsWith('23'))
    return refused(constraint ? `constraint ${constraint} would break` : 'a constraint would break');
  if (code === '22001') return { code: 'TOO_LONG', message: 'the value is too long for the column' };
  if (code === '22021' || code === '22P05')
    return { code: 'NOT_TEXT', message: "the value is not valid in the database's encoding" };
  if (code.startsWith('22'))
    return { code: 'BAD_VALUE', message: "a value is invalid or out of range for its column's type" };
  if (code === '54000')
    return { code: 'TOO_LARGE', message: 'the value is too large for an index on the column' };
  return undefined;
}

export function rebuildError(error: unknown): DatabaseError {
  const cause = error as ServerError;
  const { code, message } = cause;
  if (code === undefined || cause.severity === undefined) return clientError(error);
  // Two sessions have given one name to their new indexes. Asked again, the server chooses another.
  if (code === '23505' && cause.schema === 'pg_catalog')
    return new DatabaseError('busy', 'Another session has just taken the same name in the catalogue.', code);
  const problem = rowProblem(cause);
  if (problem) return rowError({ ...problem, serverCode: code });
  // The server itself always names the routine that failed.
  const behindPooler = code === '08P01' && cause.routine === undefined && !POOLER_REFUSALS.test(message);
  const failure = BUSY.test(code) ? 'busy' : LOST.test(code) || behindPooler ? 'lost' : 'fatal';
  const said = (text: string): string => `The server said: ${text} (SQLSTATE ${code}).`;
  if (QUOTABLE.test(code)) return new DatabaseError(failure, said(message), code);
  return new WithheldError(
    failure,
    said('an error whose text is withheld, since it may quote a value'),
    code,
  );
}
