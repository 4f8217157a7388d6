import { Database, type Work } from '../db/database.js';
import type { KnexInstance } from '../db/knex-instance.js';
import { sameTable, type Table, type TableName } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { Control, type RunSettings } from '../engine/control.js';
import { ColcodecError, unsupported } from '../errors.js';
import { damagedTables, type DamagedTable } from '../history/older-formats/damaged-tables.js';
import type { Job } from '../ledger/jobs.js';
import { isUnreadable, Ledger } from '../ledger/ledger.js';
import { requireTable } from '../plan/checks/table.js';
import { commandLine } from '../plan/options/command-line.js';
import { optionsOf, RUN_OPTIONS } from '../plan/options/parse.js';

/** An operation's database. Its transactions are retried after a passing failure, so they must be safe to repeat. */
export class Context {
  constructor(
    readonly db: Database,
    readonly control: Control,
    /** By the schema of the ledger that names them. A command may use hundreds of tables, and looks once. */
    private readonly damaged = new Map<string, DamagedTable[]>(),
  ) {}

  static async open(knex: KnexInstance, settings: RunSettings): Promise<Context> {
    const control = new Control(settings);
    return new Context(await Database.open(knex, control), control);
  }

  /** For a file of rows, whose times are in UTC and whose rows go in order. */
  static async forFiles(knex: KnexInstance, settings: RunSettings): Promise<Context> {
    const { db, control } = await Context.open(knex, { ...settings, workers: 1 });
    return new Context(db.inUtc(), control);
  }

  /** For a command that works on the ledger alone, and so has no pacing options. */
  static forLedger(
    knex: KnexInstance,
    { onNotice, signal }: Pick<RunSettings, 'onNotice' | 'signal'>,
  ): Promise<Context> {
    return Context.open(knex, optionsOf(...RUN_OPTIONS).parse({ onNotice, signal }));
  }

  /** For one job among several that a command runs. */
  with(settings: Partial<RunSettings>): Context {
    return new Context(this.db, this.control.with(settings), this.damaged);
  }

  persist<T>(attempt: () => Promise<T>): Promise<T> {
    return this.control.persist(this.db, attempt);
  }

  read: Database['read'] = (work) => this.control.read(this.db, work);
  write: Database['write'] = (work) => this.persist(() => this.db.write(work));

  /** A transaction in which no other process begins a job or changes one's state. */
  exclusive<T>(ledger: Ledger, work: Work<T>): Promise<T> {
    return this.persist(() => ledger.exclusive(work));
  }

  /** A transaction in which no other colcodec process alters the table. `work` sees the table as it is by then. */
  altering<T>(table: Table, work: (session: Session, now: Table) => Promise<T>): Promise<T> {
    const { db } = this;
    return this.persist(() =>
      db.exclusive(`table ${table.sql.parts[0]}`, async (session) =>
        work(session, await requireTable(db.dialect, session, table.name, table.schema)),
      ),
    );
  }

  /** Moves the table's sequences past its rows. Returns a message for each that it may not. `rows` is such as `a copied`. */
  async advanceSequences(table: Table, rows: string): Promise<string[]> {
    const denied = await this.write((session) => this.db.dialect.copying.advanceSequences(session, table));
    return denied.map(
      (name) =>
        `This account may not advance the sequence ${name}, so an insert into ${table.name} may collide with ${rows} row. Grant it SELECT and UPDATE on the sequence.`,
    );
  }

  /** `using` is the table that the command is about to change or to pass on. */
  async findLedger(schema: string | undefined, using?: TableName): Promise<Ledger> {
    const ledger = await this.persist(() => Ledger.find(this.db, schema));
    await this.checkDamage(ledger, using);
    return ledger;
  }

  /** Warns of each table that must be rebuilt, and refuses to use one. */
  async checkDamage(ledger: Ledger, using?: TableName): Promise<void> {
    await this.reportDamage(ledger.schema, () => damagedTables(ledger), using);
  }

  /** As `checkDamage`, for a table whose values are passed on. The account needs no right to read that ledger. */
  async checkSourceDamage(table: TableName): Promise<void> {
    if (!this.db.dialect.swapping.damageFromExchange) return;
    const find = (): Promise<DamagedTable[]> =>
      Ledger.find(this.db, table.schema)
        .then(damagedTables)
        .catch((error: unknown) => (isUnreadable(error) ? [] : Promise.reject(error)));
    await this.reportDamage(table.schema, find, table);
  }

  private async reportDamage(
    schema: string,
    find: () => Promise<DamagedTable[]>,
    using?: TableName,
  ): Promise<void> {
    const damaged = this.damaged.get(schema) ?? (await this.persist(find));
    this.damaged.set(schema, damaged);
    const own = using && damaged.find((table) => sameTable(table, using));
    if (own) throw unsupported(own.message);
    for (const { message } of damaged)
      this.control.noticeOnce({ level: 'warn', code: 'NEEDS_REBUILD', message });
  }

  async jobsOn(ledger: Ledger, table: TableName): Promise<Job[]> {
    return ledger.exists ? this.read((session) => ledger.jobs.onTable(session, table)) : [];
  }

  async findJob(
    id: number,
    schema: string | undefined,
    { evenForgotten = false, toWrite = false } = {},
  ): Promise<{ ledger: Ledger; job: Job }> {
    const ledger = await this.persist(() => Ledger.find(this.db, schema));
    const job = ledger.exists ? await this.read((session) => ledger.jobs.get(session, id)) : undefined;
    if (!job || (job.state === 'forgotten' && !evenForgotten))
      throw new ColcodecError(
        'NO_JOB',
        `There is no job ${id} in the ledger of ${ledger.schema}. To list its jobs: ${commandLine('status', { schema })}`,
      );
    await this.checkDamage(ledger, toWrite ? job.table : undefined);
    return { ledger, job };
  }
}
