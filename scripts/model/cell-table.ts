/** The real table of a sequence, and the release of colcodec that works on it. */
import type { Knex } from 'knex';
import type * as Library from '../../src/index.js';
import { query, type Family } from '../servers/server.js';
import { encode, Violation, type Cell, type CellModel, type Value } from './cell-model.js';

export interface Shape {
  rows: number;
  /** Whether jobs walk the integer key or the text one. */
  key: 'id' | 'k';
}

/** How the application spells a value: `depth` times encoded, and then perhaps damaged. */
export interface Form {
  size: number;
  depth: number;
  damage: 'none' | 'line break' | 'no padding' | 'empty' | 'null';
}

export function valueOf({ size, depth, damage }: Form, serial: number, id: number): Value {
  if (damage === 'null' || damage === 'empty') return damage === 'null' ? null : '';
  // The first byte is no base64, and differs from write to write.
  let value = String.fromCharCode(
    0xc0 + serial,
    ...Array.from({ length: size - 1 }, (_, i) => (id * 31 + i * 7) % 256),
  );
  for (let i = 0; i < depth; i++) value = encode(value);
  if (depth === 0 || damage === 'none') return value;
  return damage === 'no padding' ? value.replace(/=+$/, '') : `${value.slice(0, 2)}\r\n${value.slice(2)}`;
}

const bytes = (value: Value): Buffer | null => (value === null ? null : Buffer.from(value, 'latin1'));

export class CellTable {
  constructor(
    readonly knex: Knex,
    readonly library: typeof Library,
    readonly shape: Shape,
  ) {}

  static async create(knex: Knex, family: Family): Promise<void> {
    const blob = family === 'mariadb' ? 'BLOB' : 'bytea';
    await query(
      knex,
      `CREATE TABLE t (id INT PRIMARY KEY, k VARCHAR(9) NOT NULL UNIQUE, v ${blob}, raw ${blob})`,
    );
  }

  async emptyLedger(): Promise<void> {
    if (!(await this.knex.schema.hasTable('colcodec_undo'))) return;
    for (const name of ['jobs', 'ranges', 'rejects', 'undo']) await this.knex(`colcodec_${name}`).delete();
  }

  /** Makes the table hold the model's cells. */
  async load({ cells }: CellModel): Promise<void> {
    const rows = [...cells].map(([id, { value, raw }]) => ({
      id,
      k: `k${(id * 7919) % 1009}`,
      v: bytes(value),
      raw: bytes(raw),
    }));
    await this.knex('t').delete();
    if (rows.length > 0) await this.knex('t').insert(rows);
  }

  /** Each row's cell as the model has it, and as the table has it now. */
  async compare(model: CellModel): Promise<[id: number, was: Cell, now: Cell][]> {
    const rows = await this.knex<{ id: number; v: Buffer | null; raw: Buffer | null }>('t');
    if (rows.length !== model.cells.size) throw new Violation('lost', 'rows have come or gone');
    const text = (value: Buffer | null): Value => value?.toString('latin1') ?? null;
    return rows.map(({ id, v, raw }) => [
      id,
      model.cells.get(id) as Cell,
      { value: text(v), raw: text(raw) },
    ]);
  }

  async expectUnchanged(model: CellModel, by: string): Promise<void> {
    for (const [id, was, now] of await this.compare(model))
      if (was.value !== now.value || was.raw !== now.raw)
        throw new Violation('wrong', `${by} changed row ${id}`);
  }
}
