/**
 * Values that carry their own truth. Under its layers of base64, each says which write made it and how many layers
 * it had then. So a value can be judged wherever a rename, a copy or a restore has taken it.
 */
import { convert, encode } from '../cell-model.js';

export interface Value {
  /** One character for each byte. */
  bytes: string;
  /** Names the write and the row that it came from. */
  origin: string;
  /** It came with a load of the whole table, and not from the application's daily work. */
  loaded: boolean;
  /** Its layers of base64 now, and when it was written. */
  depth: number;
  writtenDepth: number;
}

/** The first byte is neither base64 nor UTF-8. */
const CORE = /^\xff((load|write) \d+\.\d+) (\d)$/;

const wrap = (core: string, depth: number): string => (depth === 0 ? core : wrap(encode(core), depth - 1));

export function makeValue(by: 'load' | 'write', serial: number, id: number, depth: number): Buffer {
  return Buffer.from(wrap(`\xff${by} ${serial}.${id} ${depth}`, depth), 'latin1');
}

/** Undefined for bytes that no sequence of encodes and decodes can have made. */
export function readValue(bytes: string): Value | undefined {
  let inner: string | undefined = bytes;
  for (let depth = 0; inner; depth++, inner = convert(inner, 'decode')) {
    const [, origin, by, writtenDepth] = CORE.exec(inner) ?? [];
    if (origin && wrap(inner, depth) === bytes)
      return { bytes, origin, loaded: by === 'load', depth, writtenDepth: Number(writtenDepth) };
  }
  return undefined;
}
