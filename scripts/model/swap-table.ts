/** The table of a sequence of swap commands, and what an application believes it to hold. */
import type { Knex } from 'knex';
import { query } from '../servers/server.js';
import { columnsOf, isMariadb } from '../swap-events.js';

export interface Shape {
  nullable: boolean;
  /** With a unique and a composite index on the column. */
  indexed: boolean;
}

export type StoredRow = Record<string, unknown> & { id: number };

export interface SwapModel {
  /** Each row's value, as bytes. */
  rows: Map<number, Buffer | null>;
  phase: 'none' | 'begun' | 'ready' | 'done' | 'forgotten';
  job?: string;
  /** A copy of the rows with all their columns, and what they stood for, from which whole rows are saved or restored. */
  copy?: { stored: StoredRow[]; rows: SwapModel['rows']; columns: string };
}

export const isExchanged = ({ phase }: SwapModel): boolean => phase === 'done' || phase === 'forgotten';

export class SwapTable {
  private values = 0;

  constructor(
    /** The application's connection. */
    readonly knex: Knex,
    /** colcodec's. */
    readonly tool: Knex,
    readonly shape: Shape,
  ) {}

  async create(): Promise<SwapModel> {
    const { nullable, indexed } = this.shape;
    await query(
      this.knex,
      `CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40) ${nullable ? '' : 'NOT NULL'}, n INT${indexed ? ', CONSTRAINT by_v UNIQUE (v)' : ''})`,
    );
    if (indexed) await query(this.knex, 'CREATE INDEX by_n ON t (n, v)');
    const model: SwapModel = { rows: new Map([1, 2, 3, 4].map((id) => [id, this.fresh()])), phase: 'none' };
    await this.knex('t').insert([...model.rows].map(([id, value]) => ({ id, v: this.stored(model, value) })));
    return model;
  }

  get startOptions(): { table: string; column: string; direction: 'decode'; codec: 'hex'; type?: string } {
    const type = this.shape.indexed && isMariadb(this.knex) ? 'varbinary(20)' : undefined;
    return { table: 't', column: 'v', direction: 'decode', codec: 'hex', type };
  }

  /** A value that no row has had. It is itself hex, so a second decode would go through and show. */
  fresh(): Buffer {
    return Buffer.from((++this.values).toString(16).padStart(8, '0'));
  }

  /** A value in the form that the column now takes. */
  stored(model: SwapModel, value: Buffer | null): Buffer | string | null {
    return value && (isExchanged(model) ? value : value.toString('hex'));
  }

  /** As a dump has them: with invisible columns too. */
  async readWhole(): Promise<StoredRow[]> {
    return this.knex<StoredRow>('t').select(await columnsOf(this.knex)) as Promise<StoredRow[]>;
  }

  async check(model: SwapModel): Promise<void> {
    const show = (id: number, v: unknown): string =>
      `${id}=${Buffer.isBuffer(v) ? `bytes ${v.toString('latin1')}` : v}`;
    const actual = (await this.knex('t').select('id', 'v'))
      .map(({ id, v }) => show(id, v))
      .sort()
      .join();
    const expected = [...model.rows]
      .map(([id, value]) => show(id, this.stored(model, value)))
      .sort()
      .join();
    if (actual !== expected) throw new Error(`The table holds ${actual}, and should hold ${expected}.`);
  }
}
