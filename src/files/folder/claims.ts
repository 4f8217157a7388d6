import { createHash } from 'node:crypto';
import { Scratch } from '../scratch.js';

/** A slot holds a name's digest, and the start and length of its owner's text. */
const [DIGEST, START, LENGTH] = [14, 6, 4];
const SLOT = DIGEST + START + LENGTH;
const FIRST_SLOTS = 2 ** 10;

/**
 * Who first claimed each name, in flat memory: a hash table on disk. When it is half full, a larger one is added
 * after it, so that nothing ever moves.
 */
export class Claims {
  private readonly slots = new Scratch();
  private readonly owners = new Scratch();
  private readonly tables = [{ first: 0, size: FIRST_SLOTS, used: 0 }];

  ownerOf(name: string): string | undefined {
    return this.find(name).owner;
  }

  /** Returns the name's owner, which is `owner` unless another came first. No owner is empty. */
  claim(name: string, owner: string): string {
    const found = this.find(name);
    if (found.owner !== undefined) return found.owner;
    const [slot, text] = [Buffer.alloc(SLOT), Buffer.from(owner)];
    found.digest.copy(slot);
    slot.writeUIntLE(this.owners.size, DIGEST, START);
    slot.writeUIntLE(text.length, DIGEST + START, LENGTH);
    this.owners.write(text);
    this.slots.write(slot, found.position);
    const last = this.tables[this.tables.length - 1];
    if (++last.used >= last.size / 2)
      this.tables.push({ first: last.first + last.size, size: 4 * last.size, used: 0 });
    return owner;
  }

  close(): void {
    this.slots.close();
    this.owners.close();
  }

  /** Without an owner, `position` is that of the name's free slot in the last table. */
  private find(name: string): { digest: Buffer; position: number; owner?: string } {
    const digest = createHash('sha256').update(name).digest().subarray(0, DIGEST);
    const slot = Buffer.allocUnsafe(SLOT);
    let position = 0;
    for (const { first, size } of this.tables) {
      for (let probe = digest.readUIntLE(0, 6); ; probe++) {
        position = SLOT * (first + (probe % size));
        this.slots.read(position, slot.fill(0));
        const length = slot.readUIntLE(DIGEST + START, LENGTH);
        if (length === 0) break;
        if (digest.compare(slot, 0, DIGEST) !== 0) continue;
        const owner = this.owners.read(slot.readUIntLE(DIGEST, START), Buffer.allocUnsafe(length));
        return { digest, position, owner: owner.toString() };
      }
    }
    return { digest, position };
  }
}
