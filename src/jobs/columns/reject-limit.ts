import type { Key, Span } from '../../db/schema.js';
import type { Control } from '../../engine/control.js';
import { Redo } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Range } from '../../ledger/ranges.js';
import type { Conversion } from '../../rows/conversion.js';
import { warningAt } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';

/** Ends a run at the first bad cell beyond a number. The rows before it commit; it and those after stay as they are. */
export class RejectLimit {
  /** Rejects in each range, counting those of its batch in flight. */
  private readonly counts: Map<number, number>;
  /** For a range whose batch holds one too many: the last key that its next attempt may take. */
  private readonly ceilings = new Map<number, Key>();

  constructor(
    private readonly control: Control,
    private readonly limit: number,
    ranges: Range[],
  ) {
    this.counts = new Map(ranges.map((range) => [range.no, range.counts.rejected ?? 0]));
  }

  get isLimited(): boolean {
    return this.limit < Infinity;
  }

  /** The part of the range that this attempt may take. */
  spanOf(range: Range): Span {
    const upto = this.ceilings.get(range.no) ?? range.upto;
    this.ceilings.delete(range.no);
    return { after: range.after, upto };
  }

  check(range: Range, { plan, rows }: Conversion): void {
    if (this.limit === Infinity) return;
    let own = range.counts.rejected ?? 0;
    const others = [...this.counts].reduce((sum, [no, count]) => sum + (no === range.no ? 0 : count), 0);
    for (const [index, { key, results }] of rows.entries()) {
      for (const [i, result] of results.entries()) {
        if (!isProblem(result) || others + ++own <= this.limit) continue;
        if (index > 0) {
          this.ceilings.set(range.no, rows[index - 1].key);
          throw new Redo();
        }
        this.control.settings.onWarning?.(warningAt(plan.destination, key, plan.spec.columns[i], result));
        throw new ColcodecError(
          'BAD_ROW',
          `Stopped at a bad cell, beyond the ${this.limit} allowed; it is unchanged. Mend it or allow more rejects, and run the command again to go on.`,
        );
      }
    }
    this.counts.set(range.no, own);
  }
}
