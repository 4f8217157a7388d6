import { Reader, type Row } from '../../db/reader.js';
import type { Session } from '../../db/session.js';
import { outcomeOf, type Batch, type Findings, type Outcome, type Step } from '../../engine/loop.js';
import type { Ledger } from '../../ledger/ledger.js';
import { addCounts } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import type { CopySpec } from '../../ledger/specs.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { carryRows, rowWarning, upserterFor } from './rows.js';
import { REJECTS_RANGE, sourceFor } from './walks.js';

/** Reads from one database during a batch on the other. If they are the same, that must not wait for a second connection. */
export function readAcross<T>(
  { source, target }: CopyPlan,
  from: 'source' | 'target',
  { session }: Batch,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  return source.knex === target.knex ? work(session) : (from === 'source' ? source : target).read(work);
}

export interface CopyRun {
  plan: CopyPlan;
  spec: CopySpec;
  ledger: Ledger;
  /** The job that holds the open rejects, if there is one. */
  job: number | undefined;
  dryRun: boolean;
}

/** A batch is a transaction on the target, so its rows, its rejects and its checkpoint commit together. */
export function copyStep({ plan, spec, ledger, job, dryRun }: CopyRun): Step {
  const { source, from } = plan;
  const upserter = upserterFor(plan);
  const readers = new Map<number, Reader>();
  const coded = plan.mappings.flatMap(({ recipe }, i) => (recipe ? [i] : []));

  async function copyRows(batch: Batch, rows: Row[], mayBeRecorded: boolean): Promise<Findings> {
    const carried = carryRows(plan, rows);
    const good = carried.filter(({ problems }) => !problems);
    const { written, refused } = await upserter.write(batch, good, { dryRun, fresh: spec.fresh === true });
    for (const [row, problem] of refused) row.problems = [rowWarning(plan, row.key, undefined, problem)];
    const copied = written.length;
    const bad = carried.flatMap(({ key, problems }) =>
      problems ? [{ cell: cellId(key, ''), key, warning: problems[0], problems }] : [],
    );
    // Any reject that is recorded by now was reported earlier in this run.
    const recorded =
      job !== undefined && mayBeRecorded
        ? await ledger.rejects.find(
            batch.session,
            job,
            rows.map(({ key }) => cellId(key, '')),
          )
        : [];
    if (job !== undefined && !dryRun) {
      await ledger.rejects.remove(batch.session, recorded);
      await ledger.rejects.add(batch.session, job, bad);
    }
    const reported = new Set(recorded.map(({ cell }) => cell));
    const fresh = bad.filter(({ cell }) => !reported.has(cell));
    let converted = 0;
    for (const { problems, values } of carried)
      if (!problems) for (const i of coded) if (values[i] !== null) converted++;
    return {
      counts: { copied, unchanged: rows.length - bad.length - copied, converted, rejected: fresh.length },
      warnings: [
        ...fresh.flatMap(({ problems }) => problems),
        ...carried.flatMap(({ problems, suspects }) => (problems ? [] : (suspects ?? []))),
      ],
    };
  }

  async function retryRejects(batch: Batch, holder: number): Promise<Outcome> {
    const { session, range, budget } = batch;
    const ids = { after: Number(range.after?.[0]), upto: Number(range.upto?.[0]) };
    const { rejects, after } = await ledger.rejects.page(session, holder, ids, budget.rows);
    if (!dryRun) await ledger.rejects.remove(session, rejects);
    const all: Findings[] = [];
    await readAcross(plan, 'source', batch, async (own) => {
      for await (const rows of new Reader(source.dialect, from).byKeys(
        own,
        rejects.map(({ key }) => key),
        budget.bytes,
      ))
        all.push(await copyRows(batch, rows, false));
    });
    const findings = {
      counts: addCounts(...all.map(({ counts }) => counts)),
      warnings: all.flatMap(({ warnings }) => warnings),
    };
    return {
      ...findings,
      after: [String(after)],
      done: after === ids.upto,
      passed: rejects.length,
      bytes: 0,
    };
  }

  return async (batch) => {
    const { range, budget } = batch;
    if (spec.since !== undefined && range.no === REJECTS_RANGE) return retryRejects(batch, job as number);
    const slot = spec.byCursor ? range.no : -1;
    const reader = readers.get(slot) ?? new Reader(source.dialect, sourceFor(plan, spec, range.no));
    readers.set(slot, reader);
    const page = await readAcross(plan, 'source', batch, (session) => reader.page(session, range, budget));
    const places = from.key.map((column) => reader.source.key.indexOf(column));
    const rows =
      reader.source.key === from.key
        ? page.rows
        : page.rows.map(({ key, cells }) => ({ key: places.map((i) => key[i]), cells }));
    const mayBeRecorded =
      spec.since !== undefined && job !== undefined && (await ledger.rejects.lastId(batch.session, job)) > 0;
    return outcomeOf(page, await copyRows(batch, rows, mayBeRecorded));
  };
}
