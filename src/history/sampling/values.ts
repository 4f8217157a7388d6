/** Samples the values that a plan would convert. */
import type { Row } from '../../db/cells.js';
import { Reader, type Source } from '../../db/reading/reader.js';
import { type Column, keyId, type Span, WHOLE_SPAN } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, join, sql } from '../../db/sql.js';
import { allOf } from '../../db/statement-queue.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Plan } from '../../plan/conversion.js';
import { areTelling, holdsValue } from '../look-up/value-search.js';
import { pipelineOf, type HasSpec } from '../rules/relations.js';

/** Any run of this many of a job's results has a mark. */
const PER_SPAN = { rows: 96, bytes: 2 ** 18 };

/** Reads the plan's sources, in the rows that it takes and in which any has a value. */
export function withValues(plan: Plan): Source {
  const columns = plan.pairs.map(({ source }) => source);
  const hasValue = sql`(${join(
    columns.map((column) => sql`${column.sql} IS NOT NULL`),
    ' OR ',
  )})`;
  return { ...plan.source, columns, filter: undefined, scope: and(plan.source.filter, hasValue) };
}

/** The table's first `rows` rows that have a value, and the first few of each span. */
export async function sampleValues(
  session: Session,
  plan: Plan,
  rows: number,
  spans: Span[] = [],
): Promise<Row[]> {
  const reader = new Reader(plan.db.dialect, withValues(plan));
  const more = await allOf(spans.map((span) => reader.sample(session, PER_SPAN, span)));
  const first = await reader.page(session, WHOLE_SPAN, { ...LARGEST_PAGE, rows });
  return [...new Map([...more.flat(), ...first.rows].map((row) => [keyId(row.key), row])).values()];
}

export const valuesIn = (rows: Row[], pair: number): Buffer[] =>
  rows.filter((row) => holdsValue(row, pair)).map(({ cells }) => cells[pair] as Buffer);

/** The share of the values whose form is that of the job's input, and not of its results. Plain text can have any form. */
export function unconvertedShare(job: HasSpec, column: Column, values: Buffer[]): number {
  const pipeline = pipelineOf(job);
  const isDecode = pipeline.verb === 'decode';
  const decode = isDecode ? pipeline.transform(column, column) : pipeline.inverse(column);
  return values.filter((value) => Buffer.isBuffer(decode(value)) === isDecode).length / values.length;
}

/** Of a table's first values: how many are looked up among the marks, and how many are judged by their form. */
export const SAMPLED_ROWS = 500;
export const FORM_ROWS = 64;

/** Whether one of the plan's columns has just such values as the job wrote. Those of a decode have no form. */
export async function looksLikeResults(session: Session, plan: Plan, job: ColumnJob): Promise<boolean> {
  if (pipelineOf(job).verb === 'decode') return false;
  const rows = await sampleValues(session, plan, FORM_ROWS);
  return plan.pairs.some(({ source }, pair) => {
    const values = valuesIn(rows, pair);
    return areTelling(values) && unconvertedShare(job, source, values) === 0;
  });
}
