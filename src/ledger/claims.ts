/**
 * The runs that have claimed target tables. Each has two rows in the undo store, under job 0: part 0 lists its tables
 * and never changes, and part 1 says that it is alive.
 */
import { randomBytes } from 'node:crypto';
import type { Session } from '../db/session.js';
import { type Sql, sql } from '../db/sql.js';
import { fromJson, toJson } from './json.js';

/** Later releases must go on reading this shape. */
export interface Claimant {
  host: string;
  pid: number;
  /** By the server's clock, in milliseconds since 1970. */
  lapsesAt: number;
}

export interface Claim extends Claimant {
  name: string;
  /** Digests of their names. */
  tables: string[];
}

export const newClaimName = (): string => `claim${randomBytes(8).toString('hex')}`;

const bytesOf = (value: unknown): Buffer => Buffer.from(toJson(value));

export class Claims {
  constructor(
    private readonly table: Sql,
    private readonly shareRows: Sql,
  ) {}

  async list(session: Session): Promise<Claim[]> {
    const rows = await session.rows(
      sql`SELECT a.name, a.data, b.data FROM ${this.table} a JOIN ${this.table} b ON b.job_id = 0 AND b.name = a.name AND b.part = 1
        WHERE a.job_id = 0 AND a.part = 0`,
    );
    return rows.map(([name, tables, claimant]) => ({
      name: String(name),
      tables: fromJson(String(tables)),
      ...fromJson<Claimant>(String(claimant)),
    }));
  }

  /** Must run in `Ledger.exclusive`. */
  async add(session: Session, { name, tables, ...claimant }: Claim): Promise<void> {
    await session.run(
      sql`INSERT INTO ${this.table} (job_id, name, part, data)
        VALUES (0, ${name}, 0, ${bytesOf(tables)}), (0, ${name}, 1, ${bytesOf(claimant)})`,
    );
  }

  async renew(session: Session, name: string, claimant: Claimant): Promise<void> {
    await session.run(sql`UPDATE ${this.table} SET data = ${bytesOf(claimant)} WHERE ${this.row(name, 1)}`);
  }

  /** If the claim is there, nobody can remove it until the transaction ends. */
  async hold(session: Session, name: string): Promise<boolean> {
    return (
      (await session.number(
        sql`SELECT 1 FROM ${this.table} WHERE ${this.row(name, 0)} ${this.shareRows}`,
      )) === 1
    );
  }

  async remove(session: Session, name: string): Promise<void> {
    // In the order in which a renewal locks them.
    for (const part of [1, 0])
      await session.run(sql`DELETE FROM ${this.table} WHERE ${this.row(name, part)}`);
  }

  private row(name: string, part: number): Sql {
    return sql`job_id = 0 AND name = ${name} AND part = ${part}`;
  }
}
