/** Draws a plan, and takes it through a runbook's commands in any order, with writes between them and kills during them. */
import type { Knex } from 'knex';
import type { ColcodecError } from '../../../src/errors.js';
import type * as Library from '../../../src/index.js';
import type { ColumnPlan } from '../../../src/plan-file/schema.js';
import { Violation } from '../cell-model.js';
import { clear } from '../events/dumps.js';
import { Site } from '../events/site.js';
import { Dice } from '../nights/dice.js';
import { type Way, ModelColumn, type Phase } from './column.js';
import { CONVERSIONS } from './forms.js';

export interface PlanSearch {
  /** Of an account that may create databases. */
  url: string;
  library: typeof Library;
  runs: number;
  seed: number;
}

const STEPS = 12;
const WAYS: Way[] = ['in place', 'into', 'swap'];

/** Lets the work have only so many connections from the pool, as if its process died after that many transactions. */
async function killedAfter(knex: Knex, transactions: number, work: () => Promise<unknown>): Promise<boolean> {
  const client = knex.client as Knex.Client;
  const { acquireConnection } = client;
  let left = transactions;
  client.acquireConnection = () =>
    left-- > 0 ? acquireConnection.call(client) : Promise.reject(new Error('killed'));
  await work()
    .catch((error: unknown) => (left < 0 ? undefined : Promise.reject(error)))
    .finally(() => (client.acquireConnection = acquireConnection));
  return left < 0;
}

class Sequence {
  readonly log: string[] = [];
  private readonly columns: ModelColumn[];
  private readonly plan: ColumnPlan;
  private rows = 0;
  private serial = 0;
  private isForgotten = false;

  constructor(
    private readonly site: Site,
    private readonly library: typeof Library,
    private readonly dice: Dice,
  ) {
    const places = dice.several(['t.a', 't.b', 'u.a'], dice.between(1, 3)).map((place) => place.split('.'));
    this.columns = places.map(
      ([table, name]) => new ModelColumn(site, table, name, dice.pick(WAYS), dice.pick(CONVERSIONS)),
    );
    this.plan = { name: 'model', convert: this.columns.map(({ entry }) => entry) };
    this.log.push(JSON.stringify(this.plan.convert));
  }

  async run(): Promise<void> {
    const { site, dice } = this;
    for (const table of ['t', 'u'])
      await site.run(`CREATE TABLE ${table} (id INT PRIMARY KEY, a ${site.blob}, b ${site.blob})`);
    for (let rows = dice.pick([0, 7, 7, 7]); rows > 0; rows--) await this.write(this.rows + 1);
    for (let step = 0; step < STEPS; step++) {
      const name = dice.byShare({ apply: 5, complete: 3, write: 4, verify: 1, undo: 2, down: 3, forget: 2 });
      await (name === 'write' ? this.write(dice.between(1, this.rows + 1)) : this[name]());
      for (const column of this.columns) await column.check();
    }
  }

  private has(...phases: Phase[]): boolean {
    return this.columns.some(({ phase }) => phases.includes(phase));
  }

  /** Half of the values are ASCII, which some recodes leave the same. */
  private async write(id: number): Promise<void> {
    const { site, dice } = this;
    for (const table of id > this.rows ? ['t', 'u'] : []) await site.knex(table).insert({ id });
    this.rows = Math.max(this.rows, id);
    for (const column of this.columns)
      await column.write(
        id,
        `${dice.pick(['Value', 'Café?>'])} number ${++this.serial}, of row ${id}`,
        dice.below(10),
      );
    this.log.push(`write id=${id}`);
  }

  /** Runs a command, which may first be killed once or twice. `after` gives each column's phase once it has ended. */
  private async command(
    name: string,
    work: (options: { batchRows: number; retryForMs: number }) => Promise<unknown>,
    after: (column: ModelColumn) => Phase,
  ): Promise<void> {
    const { columns, dice, site } = this;
    const phases = columns.map(after);
    for (let kills = dice.pick([0, 1, 1, 2]); kills > 0; kills--) {
      const transactions = dice.between(5, 60 * columns.length);
      this.log.push(`${name}, killed after ${transactions}`);
      const before = columns.map(({ phase }) => phase);
      await killedAfter(site.tool, transactions, () => work({ batchRows: 3, retryForMs: 0 }));
      columns.forEach((column, i) => (column.phase = before[i] === phases[i] ? before[i] : 'between'));
      for (const column of columns) await column.check();
    }
    this.log.push(name);
    await work({ batchRows: 3, retryForMs: 60_000 });
    columns.forEach((column, i) => {
      column.phase = phases[i];
      column.wasWritten &&= column.phase === 'new';
    });
  }

  private async apply(): Promise<void> {
    const { library, site, plan } = this;
    if (this.columns.some(({ wasWritten }) => wasWritten)) return this.applyAgain();
    if (this.has('old')) this.isForgotten &&= this.has('new');
    if (this.dice.oneIn(3))
      return this.command(
        'up',
        (options) => library.columnMigration(plan, options).up(site.tool),
        () => 'new',
      );
    const after = ({ phase, way }: ModelColumn): Phase =>
      way === 'swap' && phase !== 'new' ? 'ready' : 'new';
    await this.command('apply', (options) => library.applyPlan(site.tool, { ...plan, ...options }), after);
  }

  /** After the application's writes it may refuse, but it must not take them for unconverted values. */
  private async applyAgain(): Promise<void> {
    if (this.has('old')) return;
    this.log.push('apply again');
    await this.library
      .applyPlan(this.site.tool, this.plan)
      .catch((error: ColcodecError) => (error.refused ? undefined : Promise.reject(error)));
  }

  private async complete(): Promise<void> {
    const { library, site, plan } = this;
    if (this.has('old')) return;
    await this.command(
      'complete',
      (options) => library.completePlan(site.tool, { ...plan, ...options }),
      () => 'new',
    );
  }

  private async verify(): Promise<void> {
    if (this.has('old') || this.isForgotten || this.columns.some(({ wasWritten }) => wasWritten)) return;
    this.log.push('verify');
    const { mismatches, unverified } = await this.library.verifyPlan(this.site.tool, this.plan);
    if (mismatches + unverified > 0)
      throw new Violation('verify', `${mismatches} mismatches, and ${unverified} columns not checked`);
  }

  private async undo(): Promise<void> {
    const { library, site, plan } = this;
    if (this.isForgotten || this.columns.some(({ way, wasWritten }) => way === 'in place' && wasWritten))
      return;
    const after = ({ way, phase }: ModelColumn): Phase => (way === 'into' ? phase : 'old');
    await this.command('undo', (options) => library.undoPlan(site.tool, { ...plan, ...options }), after);
  }

  /** Knex runs `down` only for a migration that has been applied. */
  private async down(): Promise<void> {
    const { library, site, plan } = this;
    const work = this.has('old', 'ready')
      ? (options: object) => library.undoPlan(site.tool, { ...plan, ...options, convertBack: true })
      : (options: object) => library.columnMigration(plan, options).down(site.tool);
    await this.command('down', work, () => 'old');
    this.isForgotten = false;
    const left = [...(await site.columns({ schema: site.schemas[0], name: 't' })).keys()].find((name) =>
      name.startsWith('colcodec_'),
    );
    if (left) throw new Violation('left behind', `down has left ${left}`);
  }

  private async forget(): Promise<void> {
    const { library, site, plan } = this;
    if (this.has('ready')) return;
    for (const column of this.columns) if (column.phase === 'new') column.forgetOriginals();
    await this.command(
      'forget',
      () => library.forgetPlan(site.tool, plan),
      ({ phase }) => phase,
    );
    this.isForgotten = this.has('new');
  }
}

/** Throws at the first violation. Resolves to the number of commands that were run. */
export async function checkPlanSequences({ url, library, runs, seed }: PlanSearch): Promise<number> {
  const site = await Site.create(url);
  let commands = 0;
  try {
    for (let own = seed; own < seed + runs; own++) {
      await clear(site);
      const sequence = new Sequence(site, library, new Dice(own));
      await sequence.run().catch((error: Error) => {
        throw new Error([error.message, `  --plans --runs 1 --seed ${own}`, ...sequence.log].join('\n    '), {
          cause: error,
        });
      });
      commands += sequence.log.filter((line) => !/^(write|\[)/.test(line)).length;
    }
  } finally {
    await site.close();
  }
  return commands;
}
