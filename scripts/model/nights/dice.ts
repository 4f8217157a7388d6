import { Random } from '../../../src/operations/parity/random.js';

/** Choices that depend only on the seed. */
export class Dice extends Random {
  /** Both ends are included. */
  between(least: number, most: number): number {
    return least + this.below(most - least + 1);
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  /** As many different items as there are, up to `count`. */
  several<T>(items: readonly T[], count: number): T[] {
    const left = [...items];
    return Array.from(
      { length: Math.min(count, left.length) },
      () => left.splice(this.below(left.length), 1)[0],
    );
  }

  /** A name, as often as its share says. */
  byShare<Name extends string>(shares: Record<Name, number>): Name {
    const names = Object.keys(shares) as Name[];
    return this.pick(names.flatMap((name) => Array<Name>(shares[name]).fill(name)));
  }
}
