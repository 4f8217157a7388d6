import type { Knex } from 'knex';
import { LiveWriter } from '../../live-writer.js';
import { query } from '../../servers/server.js';
import { columnsOf, pastTheTriggers } from '../../swap-events.js';
import { expectNoneWrong, type Round } from './round.js';

/** Enough for the backfill to have many ranges. */
const ROWS = 2000;
const IDS = Array.from({ length: ROWS }, (_, i) => i + 1);
/** The application keeps to the first rows, so that it comes back to each often. */
const BUSY_ROWS = 400;

/** The server is gone or coming back. Any other error is one that the swap has caused the application. */
function isOutage(error: unknown): boolean {
  const { code = '', message } = error as { code?: string; message: string };
  return (
    /^(ECONN|EPIPE|PROTOCOL_|57P0|08)/.test(code) ||
    /connection (terminated|lost|error|ended)|closed state|not queryable/i.test(message)
  );
}

/** The table of one round, and the bytes that its rows stand for, unless the application has written them. */
export class SwapTable {
  private readonly bytes: Map<number, Buffer>;
  private writer?: LiveWriter;

  constructor(
    private readonly round: Round,
    readonly isIndexed: boolean,
  ) {
    this.bytes = new Map(IDS.map((id) => [id, round.random.bytes(16 + (id % 100))]));
  }

  private get knex(): Knex {
    return this.round.knex;
  }

  async create(): Promise<void> {
    const collation = this.round.family === 'mariadb' ? 'COLLATE latin1_bin' : '';
    // NOT NULL would itself stop an exchange whose shadow lacks a value.
    const nullability = this.round.random.below(2) ? 'NOT NULL' : '';
    await query(
      this.knex,
      `CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(400) ${collation} ${nullability}, n INT)`,
    );
    const rows = [...this.bytes].map(([id, bytes]) => ({ id, v: bytes.toString('base64') }));
    await this.knex.batchInsert('t', rows, 1000);
    if (!this.isIndexed) return;
    for (const index of ['UNIQUE INDEX by_v ON t (v)', 'INDEX by_n ON t (n, v)'])
      await query(this.knex, `CREATE ${index}`);
  }

  startWriter(): void {
    this.writer = new LiveWriter(this.knex, BUSY_ROWS, -this.round.seed, {
      initial: (id) => this.bytes.get(id) as Buffer,
      firstFreeId: ROWS + 1,
      survives: isOutage,
      isAtRisk: this.round.isAtRisk,
      pauseMs: 150,
    });
    this.round.countWriter('swap start');
  }

  async stopWriter(): Promise<void> {
    await this.writer?.stop();
  }

  /** Adds rows that only the proof of `swap complete` can find. */
  async loadPastTheTriggers(): Promise<void> {
    const added = IDS.slice(0, 50).map((id) => [ROWS + id, this.round.random.bytes(20)] as const);
    for (const [id, bytes] of added) this.bytes.set(id, bytes);
    const rows = added.map(([id, bytes]) => ({ id, v: bytes.toString('base64') }));
    await pastTheTriggers(this.knex, () => this.knex('t').insert(rows));
  }

  /** Throws unless `column` holds each row's value in this form. It leaves out the application's rows while that runs. */
  async check(column: string, form: 'bytes' | 'base64', when: string): Promise<number> {
    const rows = await this.knex('t').select<{ id: number; value: unknown }[]>('id', { value: column });
    const held = new Map(rows.map(({ id, value }) => [id, value]));
    const isLive = column !== 'v' && this.writer !== undefined;
    const wrong = [...this.bytes].filter(([id, bytes]) => {
      if (isLive ? id <= BUSY_ROWS : this.writer?.expected.has(id)) return false;
      const value = held.get(id);
      return form === 'base64'
        ? value !== bytes.toString('base64')
        : !(Buffer.isBuffer(value) && value.equals(bytes));
    });
    expectNoneWrong(
      `have a wrong ${column} after ${when}`,
      wrong.map(([id]) => id),
    );
    if (!isLive) expectNoneWrong(`have lost a write after ${when}`, (await this.writer?.lostWrites()) ?? []);
    return rows.length;
  }

  async checkColumns(...extra: unknown[]): Promise<void> {
    const columns = (await columnsOf(this.knex)).sort().join();
    if (columns !== [...extra, 'id', 'n', 'v'].join()) throw new Error(`The columns are ${columns}.`);
  }

  /** This fails if a trigger is left without its log, or the index has not got its name. */
  async checkWritable(): Promise<void> {
    await this.knex('t').insert({ id: 0, v: 'last' });
    if (!this.isIndexed) return;
    const refusal = await this.knex('t')
      .insert({ id: 2 ** 30, v: 'last' })
      .then(String, String);
    if (!/['".]by_v['"]/.test(refusal)) throw new Error(`A duplicate gave: ${refusal}`);
  }
}
