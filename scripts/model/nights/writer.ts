/** The only one that commits to the source. It reads the source after each commit, and so knows every state that it had. */
import { ALTERS, type AlterName } from './alters.js';
import { Application } from './application.js';
import { Client, type Server } from './client.js';
import type { Dice } from './dice.js';
import { CREATE_VIEW, createTables } from './schema.js';
import { readState, type State } from './state.js';
import type { Tally } from './tally.js';
import { FIRST_ROWS, longTransaction, newHotRow, touchHotRows, TRANSACTIONS } from './transactions.js';

const SHARES = Object.fromEntries(
  Object.entries(TRANSACTIONS).map(([name, { share }]) => [name, share]),
) as Record<keyof typeof TRANSACTIONS, number>;

/** How far the clock moves before a step, in milliseconds. With 0, two commits share a time. */
const TICKS = [0, 125, 500, 1000];

export interface WriterOptions {
  server: Server;
  url: string;
  dice: Dice;
  /** The job's, in seconds. No transaction stays open for so long by the application's clock. */
  lookback: number;
  tally: Tally;
}

/** A call must end before the next begins. */
export class Writer {
  /** The source's states since `forgetEarlierStates`, oldest first. */
  states: State[] = [];
  private readonly app: Application;
  private readonly main: Client;
  private readonly long: Client;
  /** The time at which the open long transaction is due to commit. */
  private longDue?: number;

  constructor(private readonly options: WriterOptions) {
    const { server, url, dice } = options;
    this.app = new Application(server.family, dice);
    this.main = new Client(server, url);
    this.long = new Client(server, url);
  }

  /** A target keeps these, with values that are not judged. */
  get droppedColumns(): string[] {
    return this.app.droppedColumns;
  }

  get hasLongTransaction(): boolean {
    return this.longDue !== undefined;
  }

  async createSource(): Promise<void> {
    await this.commit([...createTables(this.app.family), CREATE_VIEW]);
    for (const make of FIRST_ROWS) await this.transact(make(this.app));
  }

  forgetEarlierStates(): void {
    this.states = [this.app.state];
  }

  addHotRow(): Promise<void> {
    return this.transact(newHotRow(this.app));
  }

  /** One short transaction. A long one may end or begin before it. */
  async step(): Promise<void> {
    const { app } = this;
    app.clock += app.dice.pick(TICKS);
    if (this.longDue !== undefined && app.clock >= this.longDue) await this.endLongTransaction();
    else if (this.longDue === undefined && app.dice.oneIn(5)) await this.beginLongTransaction();
    const name = app.dice.byShare(SHARES);
    const statements = TRANSACTIONS[name].make(app);
    await this.transact([...statements, ...touchHotRows(app)]);
    if (statements.length > 0) this.options.tally.add('Transactions', name);
  }

  /** Resolves to whether there was anything to alter. */
  async alter(name: AlterName): Promise<boolean> {
    // The DDL would wait for the long transaction for ever.
    await this.endLongTransaction();
    const commits = ALTERS[name](this.app);
    for (const statements of commits) await this.commit(statements);
    return commits.length > 0;
  }

  async close(): Promise<void> {
    await Promise.all([this.main.close(), this.long.close()]);
  }

  private async beginLongTransaction(): Promise<void> {
    const { app, options } = this;
    await this.long.run(['BEGIN', ...longTransaction(app)]);
    // The step that finds it due may be a tick late.
    this.longDue = app.clock + app.dice.below(options.lookback * 1000 - Math.max(...TICKS));
  }

  private async endLongTransaction(): Promise<void> {
    if (this.longDue === undefined) return;
    const ending = this.app.dice.oneIn(6) ? 'ROLLBACK' : 'COMMIT';
    await this.commit([ending], this.long);
    this.longDue = undefined;
    this.options.tally.add('Transactions', `long with ${ending}`);
  }

  private transact(statements: string[]): Promise<void> {
    return this.commit(['BEGIN', ...statements, 'COMMIT']);
  }

  /** The statements must commit only once, or a state would go unseen. */
  private async commit(statements: string[], client = this.main): Promise<void> {
    await client.run(statements);
    this.app.state = await readState(this.main);
    this.states.push(this.app.state);
  }
}
