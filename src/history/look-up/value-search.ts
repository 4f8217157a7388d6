/** Finds the jobs whose results are in a plan's columns by those values alone, whatever anything is called now. */
import type { Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Mark } from '../../ledger/marks.js';
import { formOf } from '../../values/recipe.js';
import { hasExactRecords, hasMarks } from '../older-formats/adapter.js';
import { loadFingerprint } from '../records/fingerprint.js';
import { PageRecords } from '../records/pages.js';
import { type ColumnMatch, hasKeyOfSameTypes } from '../rules/comparable.js';
import { pipelineOf, writtenBy } from '../rules/relations.js';
import type { PlannedTable } from './ledgers.js';
import { MarkFinder } from './mark-finder.js';
import { PageIndex } from './page-index.js';
import { isStillUnderItsName } from './renamed.js';

/** A job whose results are in one of the plan's columns. */
export interface Sighting {
  ledger: Ledger;
  job: ColumnJob;
  match: ColumnMatch;
  /** They are under the keys at which the job wrote them, so that its records tell each of them. */
  isAtItsKeys: boolean;
}

/** Cells of one of the plan's columns, whose values one of a job's columns may have had. */
interface Lead {
  job: ColumnJob;
  match: ColumnMatch;
  rows: Row[];
  /** A mark has each of these values. Otherwise they are just a sample. */
  isMarked: boolean;
}

/** Short values, such as flags and numbers, can be the same by chance. Once a job's column is gone, one of `alone` bytes counts. */
const TELLING_BYTES = { each: 4, together: 32, alone: 8 };

export function areTelling(values: Buffer[]): boolean {
  const long = values.filter(({ length }) => length >= TELLING_BYTES.each).slice(0, 1000);
  const distinct = new Set(long.map((value) => value.toString('latin1', 0, 2 * TELLING_BYTES.together)));
  return [...distinct].join('').length >= TELLING_BYTES.together;
}

export const holdsValue = (row: Row, pair: number): boolean =>
  Buffer.isBuffer(row.cells[pair]) && row.cells[pair].length > 0;

/** Rows that are held against each job that has no marks. */
const ROWS_WITHOUT_MARKS = 4;

export class ValueSearch {
  private readonly finder: MarkFinder;
  private readonly hasLeft = new Map<string, boolean>();
  private readonly indexes = new Map<number, PageIndex>();

  /** `jobs` are those of `ledger` whose results the plan would convert a second time. */
  constructor(
    private readonly table: PlannedTable,
    private readonly ledger: Ledger,
    private readonly jobs: ColumnJob[],
    private readonly lock: boolean,
  ) {
    this.finder = new MarkFinder(ledger.marks);
  }

  /** Among the cells that are `isOpen`. */
  async byMarks(
    session: Session,
    rows: Row[],
    isOpen: (row: Row, pair: number) => boolean,
  ): Promise<Sighting[]> {
    if (!this.jobs.some(hasMarks)) return [];
    const fingerprint = await loadFingerprint();
    const [cells, prints]: [{ row: Row; pair: number }[], bigint[]] = [[], []];
    for (const pair of this.table.plan.pairs.keys()) {
      for (const row of rows) {
        if (!holdsValue(row, pair) || !isOpen(row, pair)) continue;
        cells.push({ row, pair });
        prints.push(fingerprint(row.cells[pair] as Buffer));
      }
    }
    const marks = new Map<bigint, (Mark & { job: number })[]>();
    for (const mark of await this.finder.find(session, prints))
      marks.set(mark.print, [...(marks.get(mark.print) ?? []), mark]);
    const leads = new Map<string, Lead>();
    for (const [at, { row, pair }] of marks.size > 0 ? cells.entries() : []) {
      for (const { job: id, column } of marks.get(prints[at]) ?? []) {
        const job = this.jobs.find((each) => each.id === id);
        if (!job) continue;
        const name = [id, pair, column].join();
        const lead: Lead = leads.get(name) ?? { job, match: [pair, column], rows: [], isMarked: true };
        if (lead.rows.at(-1) !== row) lead.rows.push(row);
        leads.set(name, lead);
      }
    }
    return this.follow(session, [...leads.values()], rows);
  }

  /** For jobs of an older format, whose records can only be read by key. */
  byKeys(session: Session, rows: Row[], isOpen: (row: Row, pair: number) => boolean): Promise<Sighting[]> {
    const { plan } = this.table;
    const unmarked = this.jobs.filter((job) => !hasMarks(job) && isInPlace(job) && hasExactRecords(job));
    const leads = unmarked.flatMap((job) =>
      [...plan.pairs.keys()].flatMap((pair) => {
        const filled = rows.filter((row) => holdsValue(row, pair) && isOpen(row, pair));
        const few = filled.filter((_, i) => i % Math.ceil(filled.length / ROWS_WITHOUT_MARKS) === 0);
        return job.spec.columns.map((_, column): Lead => ({
          job,
          match: [pair, column],
          rows: few,
          isMarked: false,
        }));
      }),
    );
    return this.follow(session, leads, rows);
  }

  private async follow(session: Session, leads: Lead[], all: Row[]): Promise<Sighting[]> {
    const found: Sighting[] = [];
    for (const lead of leads) {
      const { job, match } = lead;
      const { atItsKeys, elsewhere } = await this.place(session, lead);
      const mayHaveMoved =
        elsewhere.some(({ length }) => length >= TELLING_BYTES.alone) ||
        elsewhere.length === all.filter((row) => holdsValue(row, match[0])).length;
      // Otherwise the values count only if they have moved here. A copy of a database has a copy of its ledger, and what
      // one codec has made may be another's input anywhere else too.
      const mayBeCopies =
        this.ledger === this.table.ledger && formOf(job.spec.recipe) === formOf(this.table.plan.spec.recipe);
      const counts = async (values: Buffer[], isLikely: boolean): Promise<boolean> =>
        values.length > 0 &&
        ((areTelling(values) && lead.isMarked && mayBeCopies) ||
          ((isLikely || areTelling(values)) && (await this.hasLeftItsColumn(session, job, match[1]))));
      if (await counts(elsewhere, mayHaveMoved))
        found.push({ ledger: this.ledger, job, match, isAtItsKeys: false });
      else if (await counts(atItsKeys, true))
        found.push({ ledger: this.ledger, job, match, isAtItsKeys: true });
    }
    return found;
  }

  /** Sorts the values by whether the job wrote them at these keys. What it had itself converted there is neither. */
  private async place(
    session: Session,
    { job, match: [pair, column], rows, isMarked }: Lead,
  ): Promise<Record<'atItsKeys' | 'elsewhere', Buffer[]>> {
    const { plan } = this.table;
    const { source } = plan.pairs[pair];
    const transform = pipelineOf(job).transform(source, source);
    const valueOf = (row: Row): Buffer => row.cells[pair] as Buffer;
    // A value that the plan would reject is in no danger.
    const elsewhere = new Set(
      isMarked ? rows.filter((row) => Buffer.isBuffer(plan.pairs[pair].transform(valueOf(row)))) : [],
    );
    const atItsKeys: Buffer[] = [];
    if (hasKeyOfSameTypes(plan, job)) {
      const index =
        this.indexes.get(job.id) ??
        (await PageIndex.open(session, new PageRecords(this.ledger, job), {
          ...plan.destination,
          lock: this.lock,
        }));
      this.indexes.set(job.id, index);
      for await (const [record, placed] of index.recordsOf(session, rows)) {
        for (const row of placed) {
          const isResult = record.holds(row.key, column, valueOf(row));
          const result = !isResult && transform(valueOf(row));
          if (isResult) atItsKeys.push(valueOf(row));
          if (isResult || (Buffer.isBuffer(result) && record.holds(row.key, column, result)))
            elsewhere.delete(row);
        }
      }
    }
    return { atItsKeys, elsewhere: [...elsewhere].map(valueOf) };
  }

  private async hasLeftItsColumn(session: Session, job: ColumnJob, column: number): Promise<boolean> {
    const name = [job.id, column].join();
    const hasLeft =
      this.hasLeft.get(name) ??
      !(await isStillUnderItsName(session, this.ledger, job, writtenBy(job)[column]));
    this.hasLeft.set(name, hasLeft);
    return hasLeft;
  }
}
