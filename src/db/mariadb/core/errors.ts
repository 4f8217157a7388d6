import type { Problem } from '../../../events.js';
import { clientError, DatabaseError, rowError, WithheldError } from '../../failure.js';

export const ER_TABLEACCESS_DENIED = 1142;
/** Galera gives it to whichever statement comes next after it has undone a transaction, even to `SELECT 1`. */
export const ER_LOCK_DEADLOCK = 1213;
export const ER_SAVEPOINT_MISSING = 1305;

/** Lock wait timeout, deadlock, row changed since the snapshot, interrupted, timed out, table changed, no statement handle. */
const BUSY = [1205, 1213, 1020, 1317, 1969, 3024, 1412, 1615, 1461, 1206];
/** MySQL's Group Replication undid the transaction at its commit. MariaDB leaves this number unused. */
const CERTIFICATION_FAILED = 3101;
/** Too many connections, shutting down, killed, aborted, network faults, idle too long, Galera not ready. */
const LOST = [1040, 1203, 1226, 1053, 1927, 1152, 1184, 1156, 1158, 1159, 1160, 1161, 4031, 1047];
/** Errors whose text names only objects, settings or the statement, whose values are bound. */
const QUOTABLE = [
  ...BUSY,
  ...LOST,
  CERTIFICATION_FAILED,
  ...[1044, 1045, 1049, 1130, 1142, 1143, 1227, 1251, 1370, 1419, 1524, 1698, 1820, 3118, 3159, 4151], // access
  ...[1046, 1050, 1052, 1054, 1059, 1060, 1064, 1091, 1111, 1146, 1176, 1210, 1305, 1364, 1582], // names and syntax
  ...[1005, 1021, 1030, 1036, 1071, 1114, 1117, 1153, 1290, 1665, 1785, 1792, 1799, 1836], // limits and state
  ...[1100, 1138, 1178, 1235, 1267, 1163, 1845, 1846, 3750], // not supported
  ...[1025, 1067, 1074, 1075, 1166, 1170, 1171, 1215, 1553, 1822, 1830, 1832, 1833, 3780, 4119], // ALTER TABLE
];

const SHARED_NUMBERS_END = 1886;

const constraint = (what: string): Problem => ({
  code: 'CONSTRAINT',
  message: `the server refused it: ${what}`,
});

function rowProblem(errno: number, sqlState: string, text: string): Problem | undefined {
  // These patterns take the name at the message's very end, after any quoted value.
  if (errno === 1062 || errno === 1586)
    return constraint(`duplicate in unique index ${/ for key '([^']*)'$/.exec(text)?.[1] ?? ''}`.trim());
  if (errno === 4025 || errno === 3819) return constraint(text.replace(/\.$/, ''));
  if (errno === 1048) return constraint('the column is NOT NULL');
  if ([1216, 1217, 1451, 1452, 1761, 1762].includes(errno)) return constraint('a foreign key would break');
  if (errno === 1526) return constraint('no partition takes the row');
  if (errno === 1644 || sqlState.startsWith('45')) return constraint('a trigger raised an error');
  if (errno === 1406) return { code: 'TOO_LONG', message: 'the value is too long for the column' };
  if (errno === 1300 || (errno === 1366 && /string value/.test(text))) {
    return { code: 'NOT_TEXT', message: "the value is not valid in the column's character set" };
  }
  if (errno === 1118 || errno === 1301) {
    const setting =
      errno === 1301 ? 'max_allowed_packet' : /redo log/.test(text) ? 'innodb_log_file_size' : 'ROW_FORMAT';
    return { code: 'TOO_LARGE', message: `the row is too large for ${setting}` };
  }
  if (errno === 1265 || errno === 1366 || sqlState.startsWith('22')) {
    return { code: 'BAD_VALUE', message: "a value is invalid or out of range for its column's type" };
  }
  return sqlState.startsWith('23') && errno !== 1052 ? constraint('a constraint would break') : undefined;
}

export function rebuildError(error: unknown): DatabaseError {
  const {
    errno = 0,
    code,
    sqlState = '',
    sqlMessage,
  } = error as { errno?: number; code?: string; sqlState?: string; sqlMessage?: string };
  if (sqlMessage === undefined || errno <= 0) return clientError(error);
  const problem = rowProblem(errno, sqlState, sqlMessage);
  if (problem) return rowError({ ...problem, serverCode: errno });
  const failure =
    BUSY.includes(errno) || errno === CERTIFICATION_FAILED ? 'busy' : LOST.includes(errno) ? 'lost' : 'fatal';
  // mysql2 names an error from MySQL's list. Past the numbers that both servers share, that is wrong for MariaDB.
  const name = errno < SHARED_NUMBERS_END ? code : undefined;
  const said = (text: string): string => `The server said: ${text.replace(/\s+/g, ' ')} (error ${errno}).`;
  if (QUOTABLE.includes(errno)) return new DatabaseError(failure, said(sqlMessage), errno);
  const text = `${name ?? 'an error'}; its text is withheld, since it may quote a value`;
  return new WithheldError(failure, said(text), errno);
}
