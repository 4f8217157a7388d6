/** Reads the page records of ledger format 1, which have a Bloom filter in place of fingerprints. */
import { crc32 } from 'node:zlib';
import { keyId } from '../../db/schema.js';
import { cellId } from '../../ledger/rejects.js';
import type { PageRecord } from '../records/entries.js';

export interface FormatOneHead extends Pick<PageRecord, 'span' | 'layouts'> {
  /** With a filter: the rows that it picked, by `keyId`. */
  only?: string[];
  /** Rejects, and cells whose originals are kept, by `cellId`. */
  except: string[];
  probes: number;
}

/** True for every cell that was added to the filter, and for some that were not. */
function passes(bits: Buffer, probes: number, row: string, column: number, value: Buffer): boolean {
  // FNV-1a of the place seeds a CRC of the value. MurmurHash3's finaliser spreads each probe.
  let seed = 0x811c9dc5 ^ column;
  for (let i = 0; i < row.length; i++) seed = Math.imul(seed ^ row.charCodeAt(i), 0x01000193);
  const hash = value.length === 0 ? seed : crc32(value, seed >>> 0);
  for (let i = 0; i < probes; i++) {
    let mixed = (hash + Math.imul(i, 0x9e3779b9)) | 0;
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    const bit = ((mixed ^ (mixed >>> 16)) >>> 1) % (bits.length * 8);
    if (!(bits[bit >> 3] & (1 << (bit & 7)))) return false;
  }
  return true;
}

export function readFormatOne(head: FormatOneHead, bits: Buffer, columns: string[]): PageRecord {
  const only = head.only && new Set(head.only);
  const except = new Set(head.except);
  const setBits = bits.reduce((sum, byte) => sum + byte.toString(2).replaceAll('0', '').length, 0);
  return {
    span: head.span,
    layouts: head.layouts,
    exact: false,
    falsePositives: (setBits / (8 * bits.length)) ** head.probes,
    hasWrites: true,
    hasApart: except.size > 0,
    rows: head.only,
    entryOf(key, column) {
      if (only && !only.has(keyId(key))) return 'unseen';
      return except.size > 0 && except.has(cellId(key, columns[column])) ? 'apart' : 'written';
    },
    holds: (key, column, value) => passes(bits, head.probes, keyId(key), column, value),
  };
}
