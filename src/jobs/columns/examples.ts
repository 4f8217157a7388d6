/** `--show`: the first values of a dry run, before and after. */
import { UTF8 } from '../../codec/charsets.js';
import type { Column } from '../../db/schema.js';
import { cellId } from '../../ledger/rejects.js';
import type { Conversion } from '../../rows/conversion.js';
import { showKey } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';
import { charsetOf } from '../../values/text.js';

/** The start of a value: its text, or its bytes in hex. */
export interface Excerpt {
  /** Of the whole value. */
  bytes: number;
  text?: string;
  hex?: string;
}

export interface Example {
  key: Record<string, string>;
  column: string;
  before: Excerpt;
  /** Null for NULL. A rejected value has `rejected` in its place, with the reason. */
  after?: Excerpt | null;
  rejected?: string;
}

const SHOWN = { characters: 64, bytes: 32 };

function excerptOf(value: Buffer, column: Column): Excerpt {
  const text = (charsetOf(column) ?? UTF8).decode(value);
  const start =
    text === undefined
      ? undefined
      : [...text.slice(0, 2 * SHOWN.characters)].slice(0, SHOWN.characters).join('');
  const isText = start !== undefined && (column.family !== 'binary' || !/[^\P{Cc}\t\n\r]/u.test(start));
  return {
    bytes: value.length,
    ...(isText ? { text: start } : { hex: value.toString('hex', 0, SHOWN.bytes) }),
  };
}

export class Examples {
  /** By range, and then by cell: a batch may be tried again. */
  private readonly found = new Map<number, Map<string, Example>>();

  constructor(private readonly most: number) {}

  get list(): Example[] {
    const inOrder = [...this.found].sort(([a], [b]) => a - b);
    return inOrder.flatMap(([, examples]) => [...examples.values()]).slice(0, this.most);
  }

  take({ plan, rows }: Conversion, range: number): void {
    const own = this.found.get(range) ?? new Map<string, Example>();
    this.found.set(range, own);
    for (const { key, cells, results } of rows) {
      for (const [i, { source, target }] of plan.pairs.entries()) {
        const [cell, result] = [cells[i], results[i]];
        if (own.size >= this.most) return;
        if (!Buffer.isBuffer(cell) || result === undefined) continue;
        own.set(cellId(key, source.name), {
          key: showKey(plan.db.dialect, plan.source.key, key),
          column: source.name,
          before: excerptOf(cell, source),
          ...(isProblem(result)
            ? { rejected: result.message }
            : { after: result && excerptOf(result, target) }),
        });
      }
    }
  }
}
