import type { XXHashAPI } from 'xxhash-wasm';

/** 64 bits over a cell's row, its column's number in the job, and its value. The ledger stores these. */
export type Fingerprint = (row: string, column: number, value: Buffer) => bigint;

/** The hasher copies its input into memory that never shrinks, so a large value goes in piece by piece. */
const PIECE_BYTES = 2 ** 20;

function fingerprintWith(xxhash: XXHashAPI): Fingerprint {
  return (row, column, value) => {
    // XXH64 of the value, seeded with FNV-1a of its place.
    let place = 0x811c9dc5 ^ column;
    for (let i = 0; i < row.length; i++) place = Math.imul(place ^ row.charCodeAt(i), 0x01000193);
    const seed = BigInt(place >>> 0);
    if (value.length <= PIECE_BYTES) return xxhash.h64Raw(value, seed);
    const hash = xxhash.create64(seed);
    for (let at = 0; at < value.length; at += PIECE_BYTES) hash.update(value.subarray(at, at + PIECE_BYTES));
    return hash.digest();
  };
}

let loaded: Promise<Fingerprint> | undefined;

export function loadFingerprint(): Promise<Fingerprint> {
  return (loaded ??= import('xxhash-wasm').then(async (module) => fingerprintWith(await module.default())));
}
