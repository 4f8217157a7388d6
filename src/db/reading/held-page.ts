/** Remembers the page that a transaction has last read under lock, whose rows can be written by walking the index. */
import type { Key, Keyed } from '../schema.js';
import type { Session } from '../session.js';

interface HeldPage {
  source: Keyed;
  rows: { key: Key }[];
  /** Rows between these were left out of the read. */
  filtered: boolean;
}

/** Walking past more rows than this for each one that is written is slower than looking each up. */
const SPARSEST = 20;

const held = new WeakMap<Session, HeldPage>();

export function holdPage(session: Session, page: HeldPage): void {
  held.set(session, page);
}

/**
 * Says whether `rows` have the very keys of that page's rows, in order and close together. If so, `complete` says that
 * the read found no other row between them.
 */
export function placeInPage(
  session: Session,
  target: Keyed,
  rows: { key: Key }[],
): { complete: boolean } | undefined {
  const page = held.get(session);
  if (page?.source.table !== target.table || page.source.key !== target.key || rows.length === 0)
    return undefined;
  const first = page.rows.findIndex(({ key }) => key === rows[0].key);
  if (first < 0) return undefined;
  let [at, found] = [first, 0];
  while (at < page.rows.length && found < rows.length) if (page.rows[at++].key === rows[found].key) found++;
  if (found < rows.length || at - first > SPARSEST * found) return undefined;
  return { complete: !page.filtered && at - first === found };
}
