import { setTimeout as delay } from 'node:timers/promises';
import type { Knex } from 'knex';
import { Random } from '../src/operations/parity/random.js';

/** What a row holds: bytes, or null if it is gone. */
type Content = Buffer | null;
type Row = { id: number; v: string | Buffer };

/** Any application on InnoDB must expect to be a deadlock's victim now and then. */
const isDeadlock = (error: unknown): boolean => (error as { errno?: number }).errno === 1213;
const same = (a: Content, b: Content): boolean => (a && b ? a.equals(b) : a === b);
const bytesOf = (row: Row | undefined): Content =>
  !row ? null : typeof row.v === 'string' ? Buffer.from(row.v, 'base64') : Buffer.from(row.v ?? 'NULL');

export interface WriterOptions {
  /** What a row held at the start. With it, the writer also checks each row that it reads. */
  initial?: (id: number) => Buffer;
  /** Where its new keys begin, if the table has more rows than those that it is to change. */
  firstFreeId?: number;
  /** Errors after which it goes on, not knowing whether the write committed. */
  survives?: (error: unknown) => boolean;
  /** Whether the server may yet lose a commit that it acknowledges now. */
  isAtRisk?: () => boolean;
  pauseMs?: number;
}

/**
 * An application that inserts, updates, deletes, changes keys and saves whole rows in `t (id, v)` across a swap from
 * base64 to bytes. As docs/swap.md advises, each transaction asks for the column's type under the table's lock, and
 * writes that form.
 */
export class LiveWriter {
  /** What each id that it touched may hold: the last acknowledged content, and any later one whose fate is unknown. */
  readonly expected = new Map<number, Content[]>();
  acknowledged = 0;
  /** The longest that any of its transactions took. */
  longestMs = 0;
  private readonly readWrong: number[] = [];
  /** A row as `SELECT *` gave it in an earlier transaction. */
  private loaded?: Row;
  private running = true;
  private readonly random: Random;
  private readonly done: Promise<void>;
  private nextId: number;

  constructor(
    private readonly knex: Knex,
    private readonly rows: number,
    seed: number,
    private readonly options: WriterOptions = {},
  ) {
    this.random = new Random(seed);
    this.nextId = options.firstFreeId ?? rows + 1;
    this.done = this.run();
    // `stop` reports a failure.
    this.done.catch(() => {});
  }

  async stop(): Promise<void> {
    this.running = false;
    await this.done;
  }

  /** The ids whose rows are not, or at some time were not, as they were last acknowledged. */
  async lostWrites(): Promise<number[]> {
    const ids = [...this.expected.keys()];
    const found = new Map<number, Row>();
    for (let at = 0; at < ids.length; at += 1000) {
      const rows = await this.knex<Row>('t')
        .whereIn('id', ids.slice(at, at + 1000))
        .select('id', 'v');
      for (const row of rows) found.set(Number(row.id), row);
    }
    return [...this.readWrong, ...ids.filter((id) => !this.isRight(id, found.get(id)))];
  }

  private possible(id: number): Content[] | undefined {
    const { initial } = this.options;
    return this.expected.get(id) ?? (id < 1 || id > this.rows ? [null] : initial && [initial(id)]);
  }

  private isRight(id: number, row: Row | undefined): boolean {
    return this.possible(id)?.some((content) => same(content, bytesOf(row))) ?? true;
  }

  private async holdsBytes(trx: Knex.Transaction): Promise<boolean> {
    const result = (await trx.raw('SELECT v FROM t WHERE 1 = 0 FOR UPDATE')) as
      [unknown, { characterSet: number }[]] | { fields: { dataTypeID: number }[] };
    return Array.isArray(result) ? result[1][0].characterSet === 63 : result.fields[0].dataTypeID === 17;
  }

  private async read(trx: Knex.Transaction, id: number): Promise<Row | undefined> {
    const row = await trx<Row>('t').where({ id }).forUpdate().first();
    if (!this.isRight(id, row)) this.readWrong.push(id);
    return row;
  }

  /** Saves the row that it loaded earlier, with whatever other columns it had then, and loads another. */
  private async saveWhole(trx: Knex.Transaction, id: number): Promise<[number, Content][]> {
    const [saved, now] = [this.loaded, this.loaded && (await this.read(trx, Number(this.loaded.id)))];
    this.loaded = await this.read(trx, id);
    // The table's columns may have changed since.
    if (
      !saved ||
      !now ||
      Object.keys(saved).join() !== Object.keys(now).join() ||
      typeof saved.v !== typeof now.v
    )
      return [];
    const bytes = this.random.below(2)
      ? (bytesOf(now) as Buffer)
      : this.random.bytes(16 + this.random.below(240));
    await trx('t')
      .where({ id: saved.id })
      .update({ ...saved, v: typeof now.v === 'string' ? bytes.toString('base64') : bytes });
    return [[Number(saved.id), bytes]];
  }

  private async write(trx: Knex.Transaction): Promise<[number, Content][]> {
    // Long enough never to repeat, for a table with a unique index.
    const bytes = this.random.bytes(16 + this.random.below(240));
    const v = (await this.holdsBytes(trx)) ? bytes : bytes.toString('base64');
    const id = 1 + this.random.below(this.rows);
    // A new key lies beyond either end of the table.
    const fresh = this.nextId++ * (this.random.below(2) ? 1 : -1);
    const row = trx('t').where({ id });
    switch (this.random.below(5)) {
      case 0:
        return trx('t')
          .insert({ id: fresh, v })
          .then(() => [[fresh, bytes]]);
      case 1:
        return (await row.update({ v })) ? [[id, bytes]] : [];
      case 2:
        return row.delete().then(() => [[id, null]]);
      case 3:
        return this.saveWhole(trx, id);
      default: {
        const before = await this.read(trx, id);
        if (!before) return [];
        await row.update({ id: fresh });
        return [
          [id, null],
          [fresh, bytesOf(before)],
        ];
      }
    }
  }

  private async run(): Promise<void> {
    const { survives, isAtRisk, pauseMs = 1 } = this.options;
    while (this.running) {
      const started = performance.now();
      let written: [number, Content][] = [];
      let isSure = false;
      try {
        await this.knex.transaction(async (trx) => void (written = await this.write(trx)));
        this.acknowledged++;
        isSure = !isAtRisk?.();
      } catch (error) {
        if (!isDeadlock(error) && !survives?.(error)) throw error;
      }
      for (const [id, content] of written)
        this.expected.set(id, isSure ? [content] : [...(this.possible(id) ?? []), content]);
      this.longestMs = Math.max(this.longestMs, performance.now() - started);
      await delay(pauseMs);
    }
  }
}
