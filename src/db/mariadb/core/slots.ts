/** Gives each row of a page a slot, which the server can work out from the row's key in a few steps. */
import { ascendingNumbers, type Column, type Key, type RowWrite } from '../../schema.js';
import { join, sql, type Sql } from '../../sql.js';
import { integerParameter, values } from './values.js';

export interface Slots {
  /** A number from 0, below `count`. Rows that were not given may share a slot with one that was. */
  slot: Sql;
  count: number;
  /** Each row's slot. */
  of: ArrayLike<number>;
  /** Holds for just the given rows, among those between the first and the last. Undefined if there are no others. */
  given?: Sql;
}

/** The share of slots that are filled. Fuller tables are smaller, and take longer to find. */
const LOAD = 0.8;
const SEEDS = 256;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb88320 ^ (byte >>> 1) : byte >>> 1;
  return byte;
});

/** The server's CRC32 of the parts with commas between. For so few bytes, a loop beats a call into zlib. */
function hashOf(parts: Key): number {
  let crc = -1;
  for (let i = 0; i < parts.length; i++) {
    const part = parts[i];
    if (i > 0) crc = CRC_TABLE[(crc ^ 0x2c) & 0xff] ^ (crc >>> 8);
    for (let at = 0; at < part.length; at++)
      crc = CRC_TABLE[(crc ^ part.charCodeAt(at)) & 0xff] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

/**
 * Hash and displace (Belazzougui, Botelho and Dietzfelbinger, 2009). The hashes fall into buckets, and each bucket, the
 * fullest first, takes the first seed that sends all its members to free slots. Equal hashes have none.
 */
function displace(hashes: Uint32Array, count: number): { seeds: Buffer; of: Int32Array } | undefined {
  const seeds = Buffer.alloc((hashes.length >> 1) | 1);
  const [first, next] = [new Int32Array(seeds.length).fill(-1), new Int32Array(hashes.length)];
  const sizes = new Int32Array(seeds.length);
  let fullest = 0;
  for (let row = 0; row < hashes.length; row++) {
    const bucket = hashes[row] % seeds.length;
    next[row] = first[bucket];
    first[bucket] = row;
    fullest = Math.max(fullest, ++sizes[bucket]);
  }
  const [taken, of] = [new Uint8Array(count), new Int32Array(hashes.length)];
  const place = (bucket: number, modulus: number): boolean => {
    for (let row = first[bucket]; row >= 0; row = next[row]) {
      of[row] = hashes[row] % modulus;
      if (taken[of[row]]) {
        for (let placed = first[bucket]; placed !== row; placed = next[placed]) taken[of[placed]] = 0;
        return false;
      }
      taken[of[row]] = 1;
    }
    return true;
  };
  for (let size = fullest; size > 0; size--) {
    for (let bucket = 0; bucket < seeds.length; bucket++) {
      if (sizes[bucket] !== size) continue;
      let seed = 0;
      while (!place(bucket, count - seed)) if (++seed === SEEDS) return undefined;
      seeds[bucket] = seed;
    }
  }
  return { seeds, of };
}

/** Each part after its length, so that no key's spelling begins with another's. */
const spell = (parts: Key): string => parts.reduce((text, part) => `${text}${part.length}:${part}`, '');

function byHash(key: Column[], rows: RowWrite[], complete: boolean, mostBytes: number): Slots | undefined {
  // ZEROFILL pads an integer's text, and adding 0 does not.
  const padded = key.map(({ family, type }) => family === 'integer' && /zerofill|year/i.test(type));
  const keys = rows.map((row) =>
    padded.includes(true) ? row.key.map((part, i) => (padded[i] ? String(BigInt(part)) : part)) : row.key,
  );
  const count = Math.ceil(rows.length / LOAD) + SEEDS;
  const table = displace(Uint32Array.from(keys, hashOf), count);
  if (!table) return undefined;

  const parts = key.map((column, i) => (padded[i] ? sql`${column.sql} + 0` : values.selectKey(column)));
  const bytes = parts.map((part) => sql`CAST(${part} AS BINARY)`);
  const hash = sql`CRC32(${key.length === 1 ? parts[0] : sql`CONCAT_WS(X'2c', ${join(bytes)})`})`;
  const seed = sql`ASCII(SUBSTRING(${table.seeds}, MOD(${hash}, ${integerParameter(table.seeds.length)}) + 1, 1))`;
  const slot = sql`MOD(${hash}, ${integerParameter(count)} - ${seed})`;
  if (complete) return { slot, count, of: table.of };

  const spelt = keys.map(spell);
  const width = spelt.reduce((most, { length }) => Math.max(most, length), 0);
  if (count * width > mostBytes) return undefined;
  const directory = Buffer.alloc(count * width);
  spelt.forEach((text, row) => directory.write(text, table.of[row] * width, 'latin1'));
  const own = sql`CONCAT(${join(bytes.map((part) => sql`CAST(LENGTH(${part}) AS BINARY), X'3a', ${part}`))})`;
  const size = integerParameter(width);
  const given = sql`SUBSTRING(${directory}, ${slot} * ${size} + 1, ${size}) = RPAD(${own}, ${size}, X'00')`;
  return { slot, count, of: table.of, given };
}

function bySubtraction([column]: Column[], ids: number[], complete: boolean): Slots {
  const count = ids[ids.length - 1] - ids[0] + 1;
  const of = ids.map((id) => id - ids[0]);
  const slot = sql`(${column.sql} - ${integerParameter(ids[0])})`;
  if (complete || count === ids.length) return { slot, count, of };
  const marks = Buffer.alloc(count);
  for (const at of of) marks[at] = 1;
  return { slot, count, of, given: sql`ASCII(SUBSTRING(${marks}, ${slot} + 1, 1)) = 1` };
}

/**
 * For rows in key order, as the server spelt their keys. `complete` says that the table has no other row between them.
 * Undefined if two keys have the same hash, or if the keys would take more than `mostBytes`.
 */
export function slotsFor(
  key: Column[],
  rows: RowWrite[],
  complete: boolean,
  mostBytes: number,
): Slots | undefined {
  const ids = key[0].base === 'year' ? undefined : ascendingNumbers(key, rows);
  return ids && ids[ids.length - 1] - ids[0] < 2 * ids.length
    ? bySubtraction(key, ids, complete)
    : byHash(key, rows, complete, mostBytes);
}
