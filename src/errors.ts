/** Codes of errors raised before any write. */
const REFUSALS = [
  'USAGE',
  'NO_TABLE',
  'NO_COLUMN',
  'NO_KEY',
  'NO_JOB',
  'UNSUPPORTED',
  'SIDE_EFFECTS',
  'TARGET_NOT_EMPTY',
  'JOB_CONFLICT',
  'OPEN_REJECTS',
  'BAD_FILE',
] as const;

export type ErrorCode =
  | (typeof REFUSALS)[number]
  | 'CONNECTION'
  | 'DATABASE'
  | 'BAD_ROW'
  | 'ROW_COUNT'
  | 'JOB_CHANGED'
  | 'TABLE_CHANGED'
  | 'READ_BACK'
  | 'FILE';

/** Its message and fields never hold a password or a cell's value. */
export class ColcodecError extends Error {
  override readonly name = 'ColcodecError';
  readonly code: ErrorCode;
  /** True if the operation was turned down before any write. */
  refused: boolean;
  /** The job that was under way, if there was one. */
  job?: string;
  /** What the operation had done by then, where it can say. */
  result?: object;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
    this.refused = (REFUSALS as readonly string[]).includes(code);
  }
}

/** The commonest refusals. */
export const usage = (message: string): ColcodecError => new ColcodecError('USAGE', message);
export const unsupported = (message: string): ColcodecError => new ColcodecError('UNSUPPORTED', message);
export const jobConflict = (message: string): ColcodecError => new ColcodecError('JOB_CONFLICT', message);

/** For the later work of a command that has written already. None of its errors is "refused before any write". */
export function afterWrites<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    if (error instanceof ColcodecError) error.refused = false;
    throw error;
  });
}
