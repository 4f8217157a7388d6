import type { Database } from '../../db/database.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { sameTable, type Table, type TableName } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import type { Control } from '../../engine/control.js';
import { jobConflict } from '../../errors.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { isUnreadable, Ledger } from '../../ledger/ledger.js';
import type { Plan } from '../../plan/conversion.js';

/** Refuses to convert a table whose history may lie outside the ledger in schema `ledger`. */
async function checkOneLedger(
  dialect: Dialect,
  session: Session,
  ledger: string,
  table: Table,
): Promise<void> {
  const rival = await dialect.catalog.rivalLedger?.(session, ledger, table);
  if (rival) throw jobConflict(`${table.name} could be converted twice: ${rival}.`);
}

/** The jobs on a table that is about to be converted, once it is sure that there are no others. */
export async function wholeHistory(session: Session, ledger: Ledger, table: Table): Promise<Job[]> {
  const [, jobs] = await allOf([
    checkOneLedger(ledger.db.dialect, session, ledger.schema, table),
    ledger.exists ? ledger.jobs.onTable(session, table) : [],
  ]);
  return jobs;
}

/** A table as a plan has it, and the ledger that knows its past. */
export interface PlannedTable {
  ledger: Ledger;
  plan: Plan;
}

/** A ledger's conversions. There is no `ledger` if the account cannot read it. */
export async function readLedger(
  db: Database,
  find: () => Promise<Ledger>,
): Promise<{ ledger?: Ledger; jobs: ColumnJob[] }> {
  try {
    const ledger = await find();
    return {
      ledger,
      jobs: ledger.exists ? await db.read((session) => ledger.jobs.conversions(session)) : [],
    };
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return { jobs: [] };
  }
}

/** The ledgers of one database, each read once, for a command that needs no right to read them. */
export class KnownLedgers {
  private readonly bySchema = new Map<string, Promise<{ ledger?: Ledger; jobs: ColumnJob[] }>>();

  constructor(
    private readonly control: Control,
    private readonly db: Database,
  ) {}

  /** There is no `ledger` if the account cannot read it. */
  async conversionsOf(table: TableName): Promise<{ ledger?: Ledger; jobs: ColumnJob[] }> {
    const { schema } = table;
    const reading =
      this.bySchema.get(schema) ??
      this.control.persist(this.db, () => readLedger(this.db, () => Ledger.find(this.db, schema)));
    const { ledger, jobs } = await reading;
    this.bySchema.set(schema, reading);
    return { ledger, jobs: jobs.filter((job) => sameTable(job.table, table)) };
  }
}
