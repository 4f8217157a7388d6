import { createHash } from 'node:crypto';

/** A stream of bytes that depends only on the seed. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: number) {}

  bytes(length: number): Buffer {
    return createHash('shake128', { outputLength: length + 1 })
      .update(`${this.seed} ${this.draws++}`)
      .digest()
      .subarray(1);
  }

  below(bound: number): number {
    return this.bytes(4).readUInt32BE() % bound;
  }
}
