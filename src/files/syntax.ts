/** What the formats of row files have in common. */
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Format } from './location.js';
import type { Field, Note, Place } from './source.js';

/** What an import wants of a file. */
export interface Wanted {
  /** Of the file, for messages. */
  name: string;
  format: Format;
  table: string;
  /** All of the table's. */
  all: Column[];
  key: Column[];
  /** Those to read, the key's among them. */
  columns: Column[];
  /** The user named the columns, so the file must have them, and any others in it are passed over. */
  named: boolean;
  /** How NULL is written, if the user has said. A quoted field matches only if this has quotes. */
  nullText?: string;
  escapeFormulas: boolean;
  note: Note;
}

/** A record's extent. */
export interface Frame {
  /** Past its line break. */
  end: number;
  lines: number;
  blank: boolean;
  /** A fault that leaves it unsure where the record ends. */
  unsure?: Problem;
  /** Called on the first reading of the file, before `Syntax.conclude`. */
  inspect?(line: number): void;
  read(): { fields: Field[]; fault?: Problem };
}

export interface Syntax {
  columns: Column[];
  /** Of the first record. */
  start: Place;
  /** Gives the record at each position in turn, or undefined if it goes on past the data. */
  framer(data: Buffer, last: boolean): (start: number) => Frame | undefined;
  /** May refuse the file for what its records have shown. */
  conclude?(): void;
}

/** Old Mac programs end lines with CR alone. */
export const newlineOf = (head: Buffer): number =>
  /^[^\r\n]*\r+[^\r\n]/.test(head.toString('latin1')) ? 0x0d : 0x0a;

/** White space, or the Ctrl-Z with which DOS programs end a file. */
export const isBlank = (bytes: Buffer): boolean =>
  !(bytes[0] > 0x20) &&
  bytes.every((byte) => byte === 0x20 || byte === 0x1a || (byte >= 0x09 && byte <= 0x0d));

const FOLDS: ((name: string) => string)[] = [
  (name) => name,
  (name) => name.trim().normalize().toLowerCase(),
  (name) =>
    name
      .normalize()
      .toLowerCase()
      .replace(/[\s_-]+/g, ''),
];

/** The columns that a name in a file best fits: as it is, in another case, or with other marks between its words. */
export function columnsNamed(name: string, columns: Column[]): Column[] {
  const fits = FOLDS.map((fold) => columns.filter((column) => fold(column.name) === fold(name)));
  return fits.find((some) => some.length > 0) ?? [];
}
