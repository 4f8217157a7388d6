/** What a job did to the cells of one page, whichever format the record is in. */
import type { Layout } from '../../codec/layout.js';
import type { Key, Span } from '../../db/schema.js';

/**
 * - `written`: converted, with a fingerprint. In place, the inverse gives its original back.
 * - `same`: as `written`, but the result is the same as its source. So it does not show whether the cell was converted.
 * - `apart`: rejected, or its former value is kept under its `cellId`, with a digest of what took its place.
 * - `found`: skipped, since an earlier job had converted it or filled its target. It has a fingerprint, for the sample of the table.
 * - `null`: it was NULL.
 * - `passed`: left as it was, or written with nothing to put back.
 * - `unseen`: the page did not have the row.
 */
export type Entry = 'written' | 'same' | 'apart' | 'found' | 'null' | 'passed' | 'unseen';

export interface PageRecord {
  span: Span;
  /** For a decode: each column's layout, which turns its results back into their originals. */
  layouts: Layout[];
  /**
   * False for a record of an older format. Its `holds` can be true of a value that the job did not write, an original
   * included, so such a page can be undone only once.
   */
  exact: boolean;
  /** The share of other values that `holds` is true of. */
  falsePositives: number;
  /** The page's rows by `keyId`, in key order. An older format lists them only for a job with a filter. */
  rows?: string[];
  /** Whether any cell is `written` or `apart`. */
  hasWrites: boolean;
  hasApart: boolean;
  /** It has only some of the page's rows, so `unseen` says nothing. */
  partial?: boolean;
  entryOf(key: Key, column: number): Entry;
  /** Whether the cell has a fingerprint, and this is the value that the job left. */
  holds(key: Key, column: number, value: Buffer): boolean;
  /** Whether the job rejected the cell in place, and it has been given another value since, as far as the record tells. */
  isRewrittenReject?(key: Key, column: number, value: Buffer): boolean;
}
