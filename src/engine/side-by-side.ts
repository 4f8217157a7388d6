/** Several pieces of work at once, each of which mostly waits for a server. */
import { allOf } from '../db/statement-queue.js';

/** Begins the items in order, `width` at a time. After a failure no more are begun, and it is thrown once the rest have ended. */
export async function sideBySide<T>(
  items: T[],
  width: number,
  work: (item: T, i: number) => Promise<void>,
): Promise<void> {
  const waiting = [...items.entries()];
  async function lane(): Promise<void> {
    for (let next = waiting.shift(); next; next = waiting.shift())
      await work(next[1], next[0]).catch((error: unknown) => {
        waiting.length = 0;
        throw error;
      });
  }
  await allOf(Array.from({ length: Math.min(width, items.length) }, lane));
}
