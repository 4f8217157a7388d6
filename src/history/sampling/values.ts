/** Samples the values that a plan would convert. */
import { lengthOf, type Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { type Column, type Span, WHOLE_SPAN } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, join, sql } from '../../db/sql.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Plan } from '../../plan/conversion.js';
import { areTelling, holdsValue } from '../look-up/value-search.js';
import { pipelineOf } from '../rules/relations.js';

const WHOLE_SAMPLE = { rows: 4096, bytes: 2 ** 23 };

/** The first rows of each span that have a value. */
export async function sampleValues(
  session: Session,
  plan: Plan,
  spans: Span[] = [WHOLE_SPAN],
  most = WHOLE_SAMPLE.rows,
): Promise<Row[]> {
  const { dialect } = plan.db;
  const columns = plan.pairs.map(({ source }) => source);
  const hasValue = sql`(${join(
    columns.map((column) => sql`${column.sql} IS NOT NULL`),
    ' OR ',
  )})`;
  const source = { ...plan.source, columns, filter: undefined, scope: and(plan.source.filter, hasValue) };
  const budget = {
    rows: Math.ceil(most / spans.length),
    bytes: Math.ceil(WHOLE_SAMPLE.bytes / spans.length),
  };
  const rows: Row[] = [];
  for (const span of spans) {
    const page = await new Reader(dialect, source).page(session, span, budget);
    rows.push(...page.rows);
    if (
      rows.reduce((sum, { cells }) => sum + cells.reduce<number>((own, cell) => own + lengthOf(cell), 0), 0) >
      2 * WHOLE_SAMPLE.bytes
    )
      break;
  }
  return rows;
}

export const valuesIn = (rows: Row[], pair: number): Buffer[] =>
  rows.filter((row) => holdsValue(row, pair)).map(({ cells }) => cells[pair] as Buffer);

/** The share of the values whose form is that of the job's input, and not of its results. Plain text can have any form. */
export function unconvertedShare(job: ColumnJob, column: Column, values: Buffer[]): number {
  const pipeline = pipelineOf(job);
  const isDecode = pipeline.verb === 'decode';
  const decode = isDecode ? pipeline.transform(column, column) : pipeline.inverse(column);
  return values.filter((value) => Buffer.isBuffer(decode(value)) === isDecode).length / values.length;
}

export const FORM_ROWS = 64;

/** Whether one of the plan's columns has just such values as the job wrote. Only those of an encode have a form. */
export async function looksLikeResults(session: Session, plan: Plan, job: ColumnJob): Promise<boolean> {
  if (pipelineOf(job).verb !== 'encode') return false;
  const rows = await sampleValues(session, plan, [WHOLE_SPAN], FORM_ROWS);
  return plan.pairs.some(({ source }, pair) => {
    const values = valuesIn(rows, pair);
    return areTelling(values) && unconvertedShare(job, source, values) === 0;
  });
}
