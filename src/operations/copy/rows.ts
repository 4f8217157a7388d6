/** Source rows on their way to the target. */
import type { Row } from '../../db/cells.js';
import type { Key, RowWrite } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Warning } from '../../events.js';
import { cellId, type Reject } from '../../ledger/rejects.js';
import { RowConverter, rowTooLarge, type Result } from '../../rows/converter.js';
import type { KeylessSource } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';
import type { CopyPlan } from './plan/plan.js';

/** A source row, with its values as the target is to have them. `key` is the source's, or else the row's number. */
export interface CopiedRow extends RowWrite {
  /** If there are any, the row is rejected. */
  problems?: Warning[];
  suspects?: Warning[];
  /** The columns whose data: URIs lose their media type. */
  losingMediaTypes?: string[];
}

/** Whether reads of the source go through the target's transaction, since they must not wait for a second connection. */
export const sharesSession = ({ source, target }: CopyPlan): boolean =>
  source.knex === target.knex && !source.isSnapshot;

/** Reads from one database during a transaction on the other. */
export function readAcross<T>(
  plan: CopyPlan,
  from: 'source' | 'target',
  session: Session,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  return sharesSession(plan) ? work(session) : plan[from].read(work);
}

export function convertRows({ mappings, from, target }: CopyPlan, rows: Row[]): CopiedRow[] {
  const converter = new RowConverter(mappings);
  const warningsOf = (key: Key, list: Result[]): Warning[] =>
    list.flatMap((each, i) => (isProblem(each) ? warningAt(from, key, mappings[i].from.name, each) : []));
  return rows.map(({ key, cells }) => {
    const { results, suspects, mediaTypes } = converter.convert(cells);
    const row: CopiedRow = { key, values: results as CopiedRow['values'] };
    if (results.some(isProblem)) {
      row.problems = warningsOf(key, results);
      row.values = row.values.map((value) => (isProblem(value) ? null : value));
    } else {
      const large = rowTooLarge(row.values, target.dialect.server);
      if (large) row.problems = [warningAt(from, key, undefined, large)];
    }
    if (suspects) row.suspects = warningsOf(key, suspects);
    if (mediaTypes)
      row.losingMediaTypes = mediaTypes.flatMap((type, i) => (type ? mappings[i].from.name : []));
    return row;
  });
}

export const accepted = (rows: CopiedRow[]): CopiedRow[] => rows.filter(({ problems }) => !problems);

/** The cells of accepted rows that were encoded or decoded. */
export function countConverted({ mappings }: CopyPlan, rows: CopiedRow[]): number {
  let count = 0;
  mappings.forEach(({ recipe }, i) => {
    if (recipe) for (const { problems, values } of rows) if (!problems && values[i] !== null) count++;
  });
  return count;
}

/** The ledger keeps a row's first problem. */
export function rejectsAmong(rows: CopiedRow[]): (Reject & { problems: Warning[] })[] {
  return rows.flatMap(({ key, problems }) =>
    problems ? { cell: cellId(key, ''), key, warning: problems[0], problems } : [],
  );
}

/** The source's rows, for a table that is read without a key. */
export function sourceScan({ source, from, mappings }: CopyPlan, session: Session): KeylessSource {
  return {
    db: source,
    session,
    table: from.table,
    filter: from.filter,
    growth: from.growth,
    columns: mappings.map((mapping) => mapping.from),
  };
}
