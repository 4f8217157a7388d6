import type { XXHashAPI } from 'xxhash-wasm';

/** XXH64 of a value. The ledger stores these. Only records of format 2 have a seed. */
export type Fingerprint = (value: Buffer, seed?: bigint) => bigint;

/** The hasher copies its input into memory that never shrinks, so a large value goes in piece by piece. */
const PIECE_BYTES = 2 ** 20;

function fingerprintWith(xxhash: XXHashAPI): Fingerprint {
  return (value, seed = 0n) => {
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
