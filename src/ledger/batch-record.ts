import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Layout } from '../codec/layout.js';
import type { Span } from '../db/schema.js';

/** What undo needs to know of one page of an in-place batch. */
export interface BatchRecord {
  span: Span;
  /** For a decode: each column's layout, which turns its results back into their originals. */
  layouts: Layout[];
  /** With a filter: the rows that it picked, by `keyId`. */
  only?: string[];
  /** Cells that the inverse must not touch, by `cellId`: rejects, and those whose originals are kept. */
  except: string[];
  /** The other cells that the batch wrote. */
  written: Fingerprints;
}

/** A Bloom filter of cells with their values. It knows every cell that was added, and nearly no changed one. */
export class Fingerprints {
  constructor(
    readonly bits: Buffer,
    readonly probes: number,
  ) {}

  /** Takes the bytes allowed, but no more than 4 for a cell, which is all that the hash can use. */
  static sizedFor(cells: number, allowedBytes: number): Fingerprints {
    const bytes = Math.ceil(Math.max(4, Math.min(4 * cells, allowedBytes)));
    const probes = Math.round((Math.LN2 * 8 * bytes) / Math.max(cells, 1));
    return new Fingerprints(Buffer.alloc(bytes), Math.min(Math.max(probes, 1), 12));
  }

  add(row: string, column: number, value: Buffer): void {
    this.probe(row, column, value, true);
  }

  has(row: string, column: number, value: Buffer): boolean {
    return this.probe(row, column, value, false);
  }

  private probe(row: string, column: number, value: Buffer, set: boolean): boolean {
    // FNV-1a of the place seeds a CRC of the value. MurmurHash3's finaliser spreads each probe.
    let seed = 0x811c9dc5 ^ column;
    for (let i = 0; i < row.length; i++) seed = Math.imul(seed ^ row.charCodeAt(i), 0x01000193);
    const hash = value.length === 0 ? seed : crc32(value, seed >>> 0);
    for (let i = 0; i < this.probes; i++) {
      let mixed = (hash + Math.imul(i, 0x9e3779b9)) | 0;
      mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
      mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
      const bit = ((mixed ^ (mixed >>> 16)) >>> 1) % (this.bits.length * 8);
      if (set) this.bits[bit >> 3] |= 1 << (bit & 7);
      else if (!(this.bits[bit >> 3] & (1 << (bit & 7)))) return false;
    }
    return true;
  }
}

/** The length of the deflated JSON, that JSON, and the filter's bits. */
export function packRecord({ written, ...rest }: BatchRecord): Buffer {
  const json = deflateRawSync(JSON.stringify({ ...rest, probes: written.probes }));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(json.length);
  return Buffer.concat([length, json, written.bits]);
}

export function unpackRecord(data: Buffer): BatchRecord {
  const end = 4 + data.readUInt32BE();
  const { probes, ...rest } = JSON.parse(inflateRawSync(data.subarray(4, end)).toString()) as BatchRecord & {
    probes: number;
  };
  return { ...rest, written: new Fingerprints(data.subarray(end), probes) };
}
