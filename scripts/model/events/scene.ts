/** The state of one sequence: the application's tables by their present names, the jobs, and the latest backup. */
import type * as Library from '../../../src/index.js';
import { Violation } from '../cell-model.js';
import type { Call } from './calls.js';
import type { Dump } from './dumps.js';
import { Judge, placeOf, type Cells, type Job } from './judge.js';
import { qualified, type Site, type TableName } from './site.js';
import type { Tally } from './tally.js';
import { readValue } from './values.js';

export interface AppTable extends TableName {
  /** The column that the application uses. */
  column: string;
  /** The column that `--into` makes or has made. */
  target: string;
}

export interface NumberedJob extends Job {
  /** The options that name it in a command. */
  named: { job: string; schema?: string };
  /** The command that began it. */
  call: Call;
  /** It has been reported as done, and not undone or forgotten since. */
  stands?: boolean;
}

/** What a restore takes back. */
export interface Backup {
  dump: Dump;
  tables: AppTable[];
  jobs: NumberedJob[];
}

export class Scene {
  readonly judge = new Judge();
  /** The table in use, and after a rotation its predecessor. */
  tables: AppTable[];
  /** Oldest first. */
  jobs: NumberedJob[] = [];
  backup?: Backup;
  rows = 6;
  /** Whether jobs walk the integer key or the text one. */
  key = 'id';
  /** Each command and its outcome, for the report of a violation. */
  readonly log: string[] = [];
  private serial = 0;

  constructor(
    readonly site: Site,
    readonly library: typeof Library,
    readonly tally: Tally,
  ) {
    this.tables = [{ schema: site.schemas[0], name: 't', column: 'v', target: 'w' }];
  }

  get table(): AppTable {
    return this.tables[0];
  }

  /** A number for a new name or a new value. */
  next(): number {
    return ++this.serial;
  }

  async read(): Promise<Cells> {
    const cells: Cells = new Map();
    for (const table of this.tables.map(qualified)) {
      for (const { id, ...row } of await this.site.knex(table)) {
        for (const [name, stored] of Object.entries<Buffer | string | null>(row)) {
          if (stored === null || name === 'k' || name.startsWith('colcodec_')) continue;
          const column = `${table}.${name}`;
          const value = readValue(stored.toString('latin1'));
          if (!value) throw new Violation('wrong', `${placeOf(column, id)} is garbled`);
          cells.set(placeOf(column, id), { ...value, column, id, key: String(row[this.key] ?? id) });
        }
      }
    }
    return cells;
  }
}
