/** Compares the columns that an `into` job or a swap has filled with their sources. Its fingerprints explain a difference. */
import { lengthOf, type Row, sameCell } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { type Key, keyId } from '../../db/schema.js';
import type { Batch } from '../../engine/step.js';
import type { Problem } from '../../events.js';
import { hasMarks } from '../../history/older-formats/adapter.js';
import type { PageRecord } from '../../history/records/entries.js';
import { writtenAs } from '../../ledger/undo-store.js';
import type { Judge } from '../../rows/judges.js';
import { type Audit, Verdicts } from './verdicts.js';

/** `row` has the sources' values, and then the targets'. `late` is the digest of what a swap wrote after its backfill. */
function explain(
  { plan, job }: Audit,
  record: PageRecord | undefined,
  row: Row,
  column: number,
  late: string | undefined,
): ['unconverted' | 'changed', string] {
  const { transform, current } = plan.pairs[column];
  const [source, target] = [row.cells[column], row.cells[current as number]];
  const wrote = (value: unknown): boolean =>
    Buffer.isBuffer(value) &&
    (Boolean(record?.holds(row.key, column, value)) || (late !== undefined && late === writtenAs(value)));
  const isLacking = lengthOf(source) > 0 && (lengthOf(target) === 0 || sameCell(target, source as Buffer));
  const hadThisSource = wrote(Buffer.isBuffer(source) && transform(source));
  if (wrote(target)) return ['changed', 'its source was written after the job had converted it'];
  // Up to the exchange, a swap converts the application's writes too. After it, the application may write NULL.
  if (job.kind === 'swap')
    return isLacking && !hadThisSource
      ? ['unconverted', 'only the old column has its value, and there is no record that it was converted']
      : ['changed', 'it was written after the exchange'];
  const entry = record?.entryOf(row.key, column) ?? 'unseen';
  const isUnrecorded =
    !hasMarks(job) || entry === 'passed' || (entry === 'unseen' && Boolean(record?.partial));
  if (isLacking && (hadThisSource || isUnrecorded)) return ['unconverted', 'the target lacks its result'];
  return [
    'changed',
    hadThisSource
      ? 'its target was written after the job had filled it'
      : 'it was written after the job had passed',
  ];
}

/** `rows` are as `judge` takes them. For a job with a filter, their last cell says whether they meet it now. */
export async function auditFilled(batch: Batch, audit: Audit, judge: Judge, rows: Row[]): Promise<Verdicts> {
  const { plan, job } = audit;
  const { session, budget } = batch;
  const verdicts = new Verdicts(audit);
  // The job's own writes may have taken a row out of its filter.
  const outside = job.spec.where === undefined ? [] : rows.filter(({ cells }) => cells.at(-1) === null);
  const recorded = await audit.index.recordsByRow(session, outside);
  const others = new Set(
    outside.filter((row) => (recorded.get(row)?.entryOf(row.key, 0) ?? 'unseen') === 'unseen'),
  );

  const doubtful: { row: Row; column: number; problem: Problem }[] = [];
  for (const row of rows) {
    for (const column of others.has(row) ? [] : plan.pairs.keys()) {
      verdicts.counts.checked++;
      const problem = judge(row, column);
      if (problem) doubtful.push({ row, column, problem });
    }
  }
  const rejects = await verdicts.rejectsAmong(session, doubtful);
  const differing = new Map<string, { key: Key; columns: number[] }>();
  for (const { row, column, problem } of doubtful) {
    const id = keyId(row.key);
    if (rejects.has(verdicts.nameOf({ row, column })) || problem.code === 'TOO_LARGE')
      verdicts.add(row.key, column, 'rejected');
    else differing.set(id, { key: row.key, columns: [...(differing.get(id)?.columns ?? []), column] });
  }
  const reader = new Reader(plan.db.dialect, { ...plan.source, filter: undefined });
  for await (const some of reader.byKeys(
    session,
    [...differing.values()].map(({ key }) => key),
    budget.bytes,
  )) {
    const records = await audit.index.recordsByRow(session, some);
    const nameOf = (row: Row): string => verdicts.nameOf({ row, column: 0 });
    const late = await audit.ledger.undo.digests(
      session,
      job.id,
      job.kind === 'swap' ? some.map(nameOf) : [],
    );
    for (const row of some)
      for (const column of differing.get(keyId(row.key))?.columns ?? [])
        verdicts.add(
          row.key,
          column,
          ...explain(audit, records.get(row), row, column, late.get(nameOf(row))),
        );
  }
  return verdicts;
}
