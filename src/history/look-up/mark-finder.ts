/** Looks values up among a ledger's marks. */
import type { Session } from '../../db/session.js';
import { bucketOf, type Marks } from '../../ledger/marks.js';

/** A short job only asks the server. */
const ASKED_BEFORE_FILTERING = 5000;
/** Each bit of the filter stands for this power of two of buckets, which makes it 8 MiB. */
const SHIFT = 5;
const LOWEST_BUCKET = -(2 ** 31);

const bitOf = (bucket: number): number => (bucket - LOWEST_BUCKET) >>> SHIFT;

/**
 * Nearly no value has a mark. So a long job reads the marks' buckets into a filter, a few with each page, and asks the
 * server only about the values that pass it.
 */
export class MarkFinder {
  private filter: Uint8Array | undefined;
  /** The filter has every bucket up to this one. */
  private filteredUpto = LOWEST_BUCKET;
  private asked = 0;

  constructor(private readonly marks: Marks) {}

  async find(session: Session, prints: bigint[]): ReturnType<Marks['find']> {
    const possible = prints.filter((print) => this.mayHave(bucketOf(print)));
    this.asked += possible.length;
    if (this.asked > ASKED_BEFORE_FILTERING && this.filteredUpto < 0)
      await this.extendFilter(session, 4 * prints.length + 1);
    return this.marks.find(session, possible);
  }

  private mayHave(bucket: number): boolean {
    if (!this.filter || bucket > this.filteredUpto || bucket === LOWEST_BUCKET) return true;
    const bit = bitOf(bucket);
    return (this.filter[bit >> 3] & (1 << (bit & 7))) !== 0;
  }

  private async extendFilter(session: Session, most: number): Promise<void> {
    const buckets = await this.marks.buckets(session, this.filteredUpto, most);
    const filter = (this.filter ??= new Uint8Array(2 ** (31 - SHIFT - 3)));
    for (const bit of buckets.map(bitOf)) filter[bit >> 3] |= 1 << (bit & 7);
    this.filteredUpto = Math.max(this.filteredUpto, buckets.length < most ? 0 : buckets[most - 1]);
  }
}
