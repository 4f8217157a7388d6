/** Samples an `into` job's targets, to notice that they are no longer what the job made them. */
import { lengthOf, sameCell, type Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId, type Key, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, join, sql, type Sql } from '../../db/sql.js';
import { hasSameKey } from '../../history/rules/comparable.js';
import { isAsLeft, rowsByKeys, SAMPLE_ROWS, type Evidence } from '../../history/sampling/in-place.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { fromJson, toJson } from '../../ledger/json.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Range } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs } from '../../ledger/undo-store.js';
import type { Pair, Plan } from '../../plan/conversion.js';
import { Pipeline } from '../../values/pipeline.js';

/** By target: some rows in which it held a value when the job ended, with that value's digest. */
type Sample = Record<string, [Key, string][]>;

const NAME = 'sample';
/** Few, because the values may be large and the server far away. */
const ROWS = 8;

export const holdsData = ({ db }: Plan, { target }: Pair): Sql =>
  sql`${db.dialect.values.length(target)} > 0`;

async function lastKeys(
  session: Session,
  { db, source }: Plan,
  { after, upto }: Span,
  condition: Sql | undefined,
  most: number,
): Promise<Key[]> {
  const { values } = db.dialect;
  const { table, key } = source;
  const within = and(
    after && values.compare(key, '>', after),
    upto && values.compare(key, '<=', upto),
    condition,
  );
  const order = join(key.map((column) => sql`${table.sql}.${column.sql} DESC`));
  const rows = await session.rows(
    sql`SELECT ${join(key.map(values.selectKey))} FROM ${values.from(source)} WHERE ${within} ORDER BY ${order} LIMIT ${most}`,
  );
  return rows.map((fields) => fields.map(values.toKeyPart));
}

function visit(
  session: Session,
  plan: Plan,
  columns: Pair['source'][],
  keys: Key[],
  see: (row: Row) => void,
): Promise<void> {
  return rowsByKeys(
    session,
    new Reader(plan.db.dialect, { ...plan.source, columns, filter: undefined }),
    keys,
    see,
  );
}

/** The part of each range that has been passed. */
const passedSpans = (ranges: Range[]): (Span & Range)[] =>
  ranges.map((range, i) => ({
    ...range,
    after: ranges[i - 1]?.upto ?? null,
    upto: range.done ? range.upto : range.after,
  }));

export async function recordSample(
  session: Session,
  ledger: Ledger,
  plan: Plan,
  job: number,
  ranges: Range[],
): Promise<void> {
  const filled = passedSpans(ranges).filter(({ counts }) => counts.converted || counts.unchanged);
  const sample: Sample = {};
  for (const pair of plan.pairs) {
    const keysIn = (span: Span): Promise<Key[]> =>
      lastKeys(session, plan, span, and(holdsData(plan, pair), plan.source.filter), ROWS);
    const keys = [];
    for (const span of new Set([...filled.slice(0, 1), ...filled.slice(-1)]))
      keys.push(...(await keysIn(span)));
    // Other columns, or a retry, may account for those ranges' counts.
    if (keys.length === 0 && filled.length > 0) keys.push(...(await keysIn({ after: null, upto: null })));
    const own: Sample[string] = (sample[pair.target.name] = []);
    await visit(session, plan, [pair.target], keys, ({ key, cells }) => own.push([key, writtenAs(cells[0])]));
  }
  await ledger.undo.replace(session, job, [{ name: NAME, data: Buffer.from(toJson(sample)) }]);
}

/**
 * Compares some targets with what their sources convert to. `keys` go back from a checkpoint. A restore empties the
 * targets next to that, so only those count as `reverted`. The application's new sources leave empty ones anywhere.
 */
async function compare(
  session: Session,
  plan: Plan,
  { spec }: ColumnJob,
  { source, target }: Pair,
  keys: Key[],
): Promise<Evidence> {
  const transform = Pipeline.of(spec.recipe).transform(source, target);
  const kinds = new Map<string, keyof Evidence>();
  await visit(session, plan, [source, target], keys, ({ key, cells: [cell, stored] }) => {
    const result = Buffer.isBuffer(cell) && transform(cell);
    if (!Buffer.isBuffer(result) || result.length === 0) return;
    kinds.set(keyId(key), sameCell(stored, result) ? 'left' : lengthOf(stored) === 0 ? 'reverted' : 'other');
  });
  const all = keys.flatMap((key) => kinds.get(keyId(key)) ?? []);
  const reverted = [...all, 'left'].findIndex((kind) => kind !== 'reverted');
  const left = all.filter((kind) => kind === 'left').length;
  // However many are left, two in a row outweigh them.
  return { left: Math.min(left, 4), reverted, other: all.length - left - reverted };
}

/** Whether the rows behind each checkpoint still have their results. */
export async function targetsLookFilled(
  session: Session,
  ledger: Ledger,
  plan: Plan,
  job: ColumnJob,
  ranges: Range[],
): Promise<boolean> {
  const all: Evidence[] = [];
  for (const span of passedSpans(ranges).filter(({ counts }) => counts.converted || counts.unchanged)) {
    const keys = await lastKeys(session, plan, span, plan.source.filter, SAMPLE_ROWS);
    for (const pair of plan.pairs) {
      const cells = keys.map((key) => cellId(key, pair.source.name));
      const rejected = new Set((await ledger.rejects.find(session, job.id, cells)).map(({ cell }) => cell));
      all.push(
        await compare(
          session,
          plan,
          job,
          pair,
          keys.filter((_, i) => !rejected.has(cells[i])),
        ),
      );
    }
  }
  return isAsLeft(all);
}

/** Whether a target still holds what these jobs, newest first, put there: by the latest sample that has any rows. */
export async function isStillOwn(
  session: Session,
  ledger: Ledger,
  plan: Plan,
  pair: Pair,
  jobs: ColumnJob[],
): Promise<boolean> {
  async function agrees(job: ColumnJob): Promise<boolean> {
    const keys = await lastKeys(
      session,
      plan,
      { after: null, upto: null },
      holdsData(plan, pair),
      SAMPLE_ROWS,
    );
    return isAsLeft([await compare(session, plan, job, pair, keys)]);
  }
  for (const job of jobs) {
    const stored = hasSameKey(plan, job) && (await ledger.undo.get(session, job.id, [NAME])).get(NAME);
    // A job of ledger format 1 or an unfinished one has no sample, and one with another key none that can be read.
    if (!stored) return agrees(job);
    const sample =
      new Map(Object.entries(fromJson<Sample>(stored.data.toString()))).get(pair.target.name) ?? [];
    if (sample.length === 0) continue;
    const digests = new Map(sample.map(([key, digest]) => [keyId(key), digest]));
    let [found, same] = [0, 0];
    await visit(
      session,
      plan,
      [pair.target],
      sample.map(([key]) => key),
      ({ key, cells }) => {
        found++;
        if (digests.get(keyId(key)) === writtenAs(cells[0])) same++;
      },
    );
    return found === 0 ? agrees(job) : 2 * same >= found;
  }
  return false;
}
