import { isAboutRow } from '../db/failure.js';
import type { Table } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Batch } from './step.js';

/**
 * Tries the items together. In a careful batch, halves them until those that the server refuses stand alone, and
 * returns those. Savepoints are left for that rare case, because on PostgreSQL they make every row's lock costly.
 */
export async function isolate<T>(
  { session, careful }: Pick<Batch, 'session' | 'careful'>,
  table: Table,
  items: T[],
  attempt: (items: T[]) => Promise<unknown>,
): Promise<Map<T, Problem>> {
  const refused = new Map<T, Problem>();
  async function visit(some: T[]): Promise<void> {
    try {
      await (careful && !table.nonTransactional ? session.savepoint(() => attempt(some)) : attempt(some));
    } catch (error) {
      if (!careful || !isAboutRow(error)) throw error;
      if (some.length === 1) return void refused.set(some[0], error.failure);
      await visit(some.slice(0, some.length >> 1));
      await visit(some.slice(some.length >> 1));
    }
  }
  if (items.length > 0) await visit(items);
  return refused;
}
