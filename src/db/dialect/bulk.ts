/** How a server handles a page of rows as a whole, so that colcodec need not look at each cell. */
import type { Column, Keyed, Table } from '../schema.js';
import type { Session } from '../session.js';
import { raw, type Sql } from '../sql.js';
import type { ServerLayout } from './converting.js';

/** A source column that goes to the target unread. */
export interface LineField {
  column: Column;
  /** Its text is to be in UTF-8, and not in the column's own character set. */
  inUtf8: boolean;
  /** The target does not take NULL. */
  isRequired: boolean;
  /** The target has no dates but those of the years 0 to 9999. */
  needsOrdinaryDate: boolean;
}

/** The most text that a server puts into one line. */
export const LONGEST_LINE = 2 ** 15;

/** Rows as lines of the text format that COPY and LOAD DATA share: tabs between fields, backslash escapes, and `\N`. */
export interface Lines {
  /**
   * A column to read, which has the fields with tabs between them, and then a line break. It is NULL for a row that cannot be spelt so: one that
   * is very long, lacks a required value, or has a date that the target might misread.
   */
  lineOf(fields: LineField[]): Column;
  /** Whether a field for a binary column is `\x` and hex, and not the bytes themselves. */
  takesBytesAsHex: boolean;
  canLoad(session: Session, columns: Column[]): boolean;
  /** Inserts the lines and returns their number. It fails if the server refuses a value, or warns of one. */
  load(session: Session, table: Table, columns: Column[], lines: Buffer): Promise<number>;
}

/**
 * How a column's value enters a digest. Both families give the same text for the same form of the same value, or else
 * texts that no two different values share.
 * - `plain`: the text of a number, a time or the like, as `Values.select` gives it.
 * - `trimmed`: the same, with no zeros at the end of a fraction.
 * - `text`: its bytes as they are read, or else in UTF-8.
 * - `bytes`: its bytes.
 * - `hashed`: the hash of its bytes. The forms below are hashes too, and can equal it.
 * - `digits`: encoded text, without its line breaks if it is base64, and in lower case if it is hex.
 * - `encoded`: what the server's encoder makes of its bytes.
 * - `decoded`: what the server's decoder makes of its text, where colcodec's would give that and no warning.
 */
export type DigestForm =
  | { as: 'plain' | 'trimmed' | 'bytes' | 'hashed' }
  | { as: 'text'; inUtf8: boolean }
  | { as: 'digits' | 'decoded'; codec: ServerLayout['codec'] }
  | ({ as: 'encoded' } & ServerLayout);

export type DigestField = DigestForm & { column: Column };

/** A longer value enters a row's text as its own SHA-256. */
export const LONGEST_UNHASHED = 1024;

/** The server holds a page's text in memory, a few times over. */
export const LONGEST_PAGE_TEXT = 4 * 2 ** 20;

/** No character set spends more bytes on a character. */
export const WIDEST_CHARACTER = 4;

/** Whether its type rules a longer value out. */
export const isNeverHashed = ({ maxChars = Infinity }: Column): boolean =>
  WIDEST_CHARACTER * maxChars <= LONGEST_UNHASHED;

export interface PageRequest {
  keyed: Keyed;
  fields: DigestField[];
  condition: Sql;
  /** A page with more rows gets no digest. */
  mostRows: number;
  /** The page's text has the rows' digests, and not their texts. */
  hashesRows: boolean;
  /** An integer expression, which is summed over the rows. */
  tally: Sql;
}

export interface PageDigest {
  rows: number;
  tally: number;
  /** The length of the text that was digested. */
  bytes: number;
  /** Undefined if the server could not take in all of the page. */
  digest?: string;
}

/** Ends a row's text, so that one which is cut short equals no other. */
export const END_OF_ROW = raw("'!'");

/**
 * SHA-256, in hex, of a text that can be read back in one way only. A row's text is its `nullFlags`, its values that are not
 * NULL, and `END_OF_ROW`, with commas between. A value of the form `text` or `bytes` follows its length, and no other has a
 * comma. A page's text has semicolons between its rows.
 */
export interface Digests {
  /** Whether the server may cut the text of a row in a page. Two such servers could cut alike, so they must hash the rows. */
  mayCutRows: boolean;
  /** Whether it takes the form `decoded`. Its decoder must equal colcodec's, and never fail a statement. */
  canDecode: boolean;
  /** What a page's text should stay within. */
  mostBytes: number;
  /** An expression. A row that the server cannot spell gets NULL, or a digest that equals no other. */
  ofRow(fields: DigestField[]): Sql;
  ofPage(session: Session, request: PageRequest): Promise<PageDigest>;
}
