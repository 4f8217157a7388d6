import { createHash } from 'node:crypto';
import type { Cell } from '../../db/cells.js';
import { holdsBytes, type Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { scanAll } from '../../rows/read-all.js';
import { canonical } from '../../values/canonical.js';
import type { CopyPlan } from './plan/plan.js';
import { accepted, type CopiedRow } from './rows.js';

const BUCKETS = 2 ** 16;

/**
 * Compares two sets of rows that have no key, in any order and in constant memory. Each row goes to a bucket by its
 * hash; the rows of one side are added there, and those of the other taken away.
 */
export class RowDigest {
  private readonly counts = new Float64Array(BUCKETS);
  private readonly sums = new BigInt64Array(BUCKETS);

  private readonly columns: Column[];

  constructor(private readonly plan: CopyPlan) {
    this.columns = plan.mappings.map(({ to }) => to);
  }

  addSourceRows(rows: CopiedRow[]): void {
    this.add(
      accepted(rows).map(({ values }) => values),
      1,
    );
  }

  async subtractTarget(control: Control, session: Session): Promise<void> {
    const from = { db: this.plan.target, session, table: this.plan.to.table, columns: this.columns };
    await scanAll(control, { from, quiet: true }, (rows) => {
      this.add(
        rows.map(({ cells }) => cells),
        -1,
      );
      return {};
    });
  }

  private add(rows: Cell[][], sign: 1 | -1): void {
    for (const cells of rows) {
      const hash = createHash('sha256');
      cells.forEach((cell, i) => {
        if (!Buffer.isBuffer(cell)) return void hash.update(`(${cell})`);
        const value = holdsBytes(this.columns[i]) ? cell : canonical(this.columns[i], cell);
        hash.update(`${value.length}:`).update(value);
      });
      const bytes = hash.digest();
      const bucket = bytes.readUInt16BE(8);
      this.counts[bucket] += sign;
      this.sums[bucket] += BigInt(sign) * bytes.readBigInt64BE(0);
    }
  }

  /** The rows that only the added side has, and those that only the other has. If thousands differ, some share a bucket and go uncounted. */
  differences(): { missing: number; extra: number } {
    let [missing, extra] = [0, 0];
    this.counts.forEach((count, bucket) => {
      const exchanged = Number(count === 0 && this.sums[bucket] !== 0n);
      missing += Math.max(count, exchanged);
      extra += Math.max(-count, exchanged);
    });
    return { missing, extra };
  }
}
