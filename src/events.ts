import type { RepairName } from './codec/types.js';

export type WarningCode =
  | 'MALFORMED'
  | 'TOO_LONG'
  | 'TOO_LARGE'
  | 'NOT_TEXT'
  | 'CONSTRAINT'
  | 'BAD_VALUE'
  | 'CHANGED'
  | 'SUSPECT_SPACE'
  | 'SUSPECT_LENGTH'
  | 'SUSPECT_NUL'
  | 'AMBIGUOUS'
  | 'BAD_RECORD'
  | 'BAD_FILE'
  | 'MISMATCH';

/** What is wrong with a value. It never quotes the value. */
export interface Problem {
  code: WarningCode;
  message: string;
  /** Zero-based byte offset in the source value; for a fault of a whole record, in that record. */
  position?: number;
  /** The code that the server gave, or that MariaDB gives for the same fault. */
  serverCode?: number | string;
  /** Repairs that would mend a malformed value. */
  repairs?: RepairName[];
  /** For a mismatch between two tables: how the row differs. */
  difference?: 'missing' | 'extra' | 'differs';
  /** For a mismatch on a generated input: a statement that shows it. */
  sql?: string;
}

/** A problem with its place. A generated input has none, and a whole row has no column. */
export interface Warning extends Problem {
  table?: string;
  column?: string;
  key?: Record<string, string>;
  /** For an import: the file, and the line on which the record starts, from 1. */
  file?: string;
  line?: number;
}

/** What a copy says of one of its tables. */
type CopyNoticeCode = 'FULL_PASS' | 'SCHEMA_CHANGE' | 'NOT_CARRIED' | 'ALTERED' | 'NO_MATCH' | 'TABLE_FAILED';

export interface Notice {
  /** The default is `info`. */
  level?: 'warn' | 'error';
  code:
    | CopyNoticeCode
    | 'JOB'
    | 'ALTER'
    | 'RETRY'
    | 'GAVE_UP'
    | 'NEW_SNAPSHOT'
    | 'NO_SNAPSHOT'
    | 'NOT_WATCHED'
    | 'PAUSED'
    | 'ON_SERVER'
    | 'ROWS_BEYOND'
    | 'NO_CURSOR_INDEX'
    | 'FILE'
    | 'PUBLISHED'
    | 'SWAP'
    | 'NEEDS_REBUILD'
    | 'HISTORY'
    | 'LEDGER';
  message: string;
}

export interface Progress {
  table: string;
  /** Rows passed so far, those of earlier runs of the job included. */
  rows: number;
  /** Rows at the start, or 0 if they were not counted. */
  total: number;
}

export interface Events {
  /** Called once for each bad or suspect cell, after its batch has committed. */
  onWarning?: (warning: Warning) => void;
  onNotice?: (notice: Notice) => void;
  onProgress?: (progress: Progress) => void;
}
