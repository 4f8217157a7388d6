import { setTimeout as delay } from 'node:timers/promises';
import type { Knex } from 'knex';
import { Random } from '../src/operations/parity/random.js';

/**
 * An application that inserts, updates, deletes and changes keys in `t (id, v)` across a swap from base64 to bytes.
 * As docs/swap.md advises, each transaction asks for the column's type under the table's lock, and writes that form.
 */
export class LiveWriter {
  /** What each id that it touched must hold: bytes, or null if the row is gone. */
  readonly expected = new Map<number, Buffer | null>();
  acknowledged = 0;
  /** The longest that any of its transactions took. */
  longestMs = 0;
  private running = true;
  private readonly random: Random;
  private readonly done: Promise<void>;
  private nextId: number;

  constructor(
    private readonly knex: Knex,
    private readonly rows: number,
    seed: number,
  ) {
    this.random = new Random(seed);
    this.nextId = rows + 1;
    this.done = this.run();
  }

  async stop(): Promise<void> {
    this.running = false;
    await this.done;
  }

  /** The ids whose rows are not as they were last acknowledged. */
  async lostWrites(): Promise<number[]> {
    const lost = [];
    for (const [id, expected] of this.expected) {
      const row = await this.knex<{ id: number; v: Uint8Array }>('t').where({ id }).first('v');
      if (expected ? !row?.v || !expected.equals(Buffer.from(row.v)) : row) lost.push(id);
    }
    return lost;
  }

  private async holdsBytes(trx: Knex.Transaction): Promise<boolean> {
    const result = (await trx.raw('SELECT v FROM t WHERE 1 = 0 FOR UPDATE')) as
      [unknown, { characterSet: number }[]] | { fields: { dataTypeID: number }[] };
    return Array.isArray(result) ? result[1][0].characterSet === 63 : result.fields[0].dataTypeID === 17;
  }

  private async write(trx: Knex.Transaction): Promise<[number, Buffer | null][]> {
    const bytes = this.random.bytes(1 + this.random.below(256));
    const v = (await this.holdsBytes(trx)) ? bytes : bytes.toString('base64');
    const id = 1 + this.random.below(this.rows);
    // A new key lies beyond either end of the table.
    const fresh = this.nextId++ * (this.random.below(2) ? 1 : -1);
    const row = trx('t').where({ id });
    switch (this.random.below(4)) {
      case 0:
        return trx('t')
          .insert({ id: fresh, v })
          .then(() => [[fresh, bytes]]);
      case 1:
        return (await row.update({ v })) ? [[id, bytes]] : [];
      case 2:
        return row.delete().then(() => [[id, null]]);
      default: {
        const before = await row.clone().forUpdate().first<{ v: string | Buffer } | undefined>('v');
        if (!before) return [];
        await row.update({ id: fresh });
        return [
          [id, null],
          [fresh, typeof before.v === 'string' ? Buffer.from(before.v, 'base64') : before.v],
        ];
      }
    }
  }

  private async run(): Promise<void> {
    while (this.running) {
      const started = performance.now();
      try {
        for (const [id, value] of await this.knex.transaction((trx) => this.write(trx)))
          this.expected.set(id, value);
        this.acknowledged++;
      } catch (error) {
        // Any application on InnoDB must expect to be a deadlock's victim now and then.
        if ((error as { errno?: number }).errno !== 1213) throw error;
      }
      this.longestMs = Math.max(this.longestMs, performance.now() - started);
      await delay(1);
    }
  }
}
