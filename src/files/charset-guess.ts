import { isAscii, isUtf8 } from 'node:buffer';
import { ColcodecError } from '../errors.js';
import type { Note } from './source.js';

/** What becomes of a record that is not ASCII. */
export type Reading = 'as it is' | 'checked' | 'as Windows-1252';

/** Western words have an accent here and there. In other scripts, nearly every byte is beyond ASCII. */
const LONG_RUNS = /[\x80-\xff]{3,}/g;
const SHORT_RUNS = /(?<![\x80-\xff])[\x80-\xff]{1,2}(?![\x80-\xff])/g;
const NOT_IN_1252 = /[\x81\x8d\x8f\x90\x9d]/;

/** Tells from a file's records whether it is UTF-8, UTF-8 with some damage, or in a code page. */
export class CharsetGuess {
  private hasUtf8 = false;
  private hasOther = false;
  /** Above 0, the text that is not UTF-8 does not look Western. */
  private foreignness = 0;

  see(record: Buffer): void {
    if (isAscii(record)) return;
    if (isUtf8(record)) return void (this.hasUtf8 = true);
    this.hasOther = true;
    const text = record.toString('latin1');
    const bytesIn = (runs: RegExp): number => text.match(runs)?.join('').length ?? 0;
    this.foreignness += NOT_IN_1252.test(text) ? Infinity : bytesIn(LONG_RUNS) - bytesIn(SHORT_RUNS);
  }

  /** `known` is the character set of the bytes that were seen, if the file or the user has said. */
  reading(name: string, known: 'utf-8' | 'windows-1252' | undefined, note: Note): Reading {
    if (known === 'windows-1252') return 'as Windows-1252';
    if (!this.hasOther) return 'as it is';
    if (known || this.hasUtf8) return 'checked';
    if (this.foreignness > 0) {
      throw new ColcodecError(
        'BAD_FILE',
        `${name} is not UTF-8, and does not look like Windows-1252. Name its character set with --charset, such as windows-1251, gbk or shift_jis.`,
      );
    }
    note(
      'charset',
      `${name} is not UTF-8, and is read as Windows-1252. If it is in another character set, import it again with --charset.`,
    );
    return 'as Windows-1252';
  }
}
