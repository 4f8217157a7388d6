import { setTimeout as delay } from 'node:timers/promises';
import type { Knex } from 'knex';
import type { Random } from '../../../src/operations/parity/random.js';
import { query, type Family } from '../../servers/server.js';
import { expectNoneWrong } from './round.js';

/** Enough for a job to split the table into many ranges, each with a checkpoint of its own. */
const ROWS = 2000;
const MOST_WRITES = 300;

export interface Scenario {
  direction: 'encode' | 'decode';
  into: boolean;
}

interface Cell {
  source: Buffer | null;
  /** Worked out with Node's own base64, not colcodec's. Undefined for a malformed value. */
  result: Buffer | null | undefined;
}

const wrap = (bytes: Buffer, newline: string): Buffer =>
  Buffer.from(bytes.toString('base64').replace(/.{76}(?=.)/g, `$&${newline}`));

function makeCell(random: Random, direction: Scenario['direction']): Cell {
  const dice = random.below(50);
  if (dice === 0) return { source: null, result: null };
  // The plain value is itself valid base64, so a second decode would go through and show.
  const plain = wrap(random.bytes(1 + random.below(150)), '');
  if (direction === 'encode') return { source: plain, result: wrap(plain, '\n') };
  if (dice === 1) return { source: Buffer.concat([plain, Buffer.from('!')]), result: undefined };
  return { source: wrap(plain, dice < 5 ? '\r\n' : '\n'), result: plain };
}

const same = (a: Buffer | null, b: Buffer | null): boolean => (a && b ? a.equals(b) : a === b);

/** The table of one round, and what each of its cells must hold. */
export class FaultTable {
  private readonly cells = new Map<number, Cell>();
  /** The concurrent writer's values by id: its last acknowledged one, and any later ones whose fate it does not know. */
  private readonly written = new Map<number, Buffer[]>();
  private writing?: Promise<void>;
  private stopped = false;
  writes = 0;

  constructor(
    private readonly knex: Knex,
    private readonly random: Random,
    private readonly scenario: Scenario,
  ) {}

  async create(family: Family): Promise<void> {
    const blob = family === 'mariadb' ? 'LONGBLOB' : 'bytea';
    await query(this.knex, `CREATE TABLE t (id INT PRIMARY KEY, v ${blob}, other INT NOT NULL)`);
    for (let i = 0, id = 0; i < ROWS; i++)
      this.cells.set((id += this.random.below(10) ? 1 : 7), makeCell(this.random, this.scenario.direction));
    await this.knex.batchInsert(
      't',
      [...this.cells].map(([id, { source }]) => ({ id, v: source, other: -id })),
      1000,
    );
  }

  /**
   * An application that overwrites cells while the job runs. Its values are not base64. `isAtRisk` says whether the
   * server may yet lose a commit that it acknowledges now.
   */
  startWriter(random: Random, isAtRisk: () => boolean): void {
    const ids = [...this.cells.keys()];
    this.writing = (async () => {
      while (!this.stopped && this.writes < MOST_WRITES) {
        const [id, value] = [ids[random.below(ids.length)], Buffer.from(`written ${++this.writes}!`)];
        const isSure = await this.knex('t')
          .where({ id })
          .update({ v: value })
          .then(
            () => !isAtRisk(),
            () => false,
          );
        const unsure = this.written.get(id) ?? [this.cells.get(id)?.source as Buffer];
        this.written.set(id, isSure ? [value] : [...unsure, value]);
        await delay(20);
      }
    })();
  }

  async stopWriter(): Promise<void> {
    this.stopped = true;
    await this.writing;
  }

  /** Throws if any cell is lost, skipped or converted twice. Returns how many it checked. */
  async check(stage: 'converted' | 'undone'): Promise<number> {
    const rows = await this.knex<{ id: number; v: Buffer | null; d: Buffer | string | null; other: number }>(
      't',
    );
    if (rows.length !== this.cells.size)
      throw new Error(`The table has ${rows.length} rows, not ${this.cells.size}.`);
    const wrong = rows.filter(({ id, v, d, other }) => {
      const { source, result } = this.cells.get(id) as Cell;
      // A write before the job reached its row is converted, and one after it is not. Undo reverts only the former.
      const outcomes = (value: Buffer | null): (Buffer | null)[] => {
        if (value === source) return [stage === 'undone' || result === undefined ? source : result];
        const encodes = this.scenario.direction === 'encode' && stage === 'converted';
        return encodes ? [value, wrap(value as Buffer, '\n')] : [value];
      };
      const right = this.scenario.into
        ? same(v, source) && same(d === null ? null : Buffer.from(d), result ?? null)
        : (this.written.get(id) ?? [source]).flatMap(outcomes).some((value) => same(v, value));
      return !right || other !== -id;
    });
    expectNoneWrong(
      `are wrong once ${stage}`,
      wrong.map(({ id }) => id),
    );
    return rows.length;
  }

  /** What the job's summary must say, if no writer has changed the table. */
  expectedCounts(): { converted: number; rejected: number } | undefined {
    const results = [...this.cells.values()].map(({ result }) => result);
    return this.writing
      ? undefined
      : {
          converted: results.filter(Boolean).length,
          rejected: results.filter((result) => result === undefined).length,
        };
  }
}
