import type { z } from 'zod';
import type { Database } from '../../db/database.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Control, orEarlyEnd } from '../../engine/control.js';
import { canHaveSnapshot, inSnapshot, type Restart, startingOver } from '../../engine/snapshots.js';
import { ColcodecError } from '../../errors.js';
import { AGAIN, untilUnbroken } from '../../jobs/closing.js';
import { Context } from '../../jobs/context.js';
import { snapshotSources } from '../../plan/checks/snapshot-sources.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { TableClaims } from './claims.js';
import { CopyRun } from './copy-run.js';
import { listTables, openDatabases, openJob, openSource } from './open.js';
import { jobRules, jobShape } from './plan/job-schema.js';
import type { TableJob } from './plan/table-jobs.js';
import { RestlessTables } from './restless-tables.js';
import { afterEarlierTry, type CopiedTable, type CopyResult, sumUp, unreachedTable } from './result.js';

export type { CopyResult } from './result.js';

const runOptions = optionsOf(...RUN_OPTIONS, 'dryRun', 'full')
  .extend({ ...jobShape, table: names.optional() })
  .check(jobRules);
export type CopyOptions = z.input<typeof runOptions>;

const RESTART: Restart = {
  then: 'Going through all tables again, to bring them to the state of the source as it is now.',
  optOut: 'set snapshot: false',
};

const tableId = ({ from, to }: CopiedTable): string => JSON.stringify([from, to]);

/** Copies tables from one database to another, or within one, converting the listed columns on the way. The source is only read. */
export async function copyTables(
  source: KnexInstance,
  target: KnexInstance,
  options: CopyOptions,
): Promise<CopyResult> {
  const settings = parseOptions(runOptions, options);
  const control = new Control(settings);
  const sides = await openDatabases(control, source, target);
  const inOneInstant = settings.snapshot !== false && canHaveSnapshot(control, sides.source, sides);
  let results: CopiedTable[] = [];
  const restless = new RestlessTables();
  let rounds = 0;

  async function copyFrom(
    from: Database,
    claims: TableClaims,
    jobs: TableJob[],
    leftOut: TableJob[] = [],
  ): Promise<true | typeof AGAIN> {
    const { db } = claims.context;
    const scope = await openJob(control, { source: from, target: db }, settings);
    const run = new CopyRun(claims, scope, jobs, {
      ...settings,
      restless,
      leftOut,
      hasStartedOver: rounds > 1,
      hasWritten: results.some(({ job }) => job !== null),
    });
    let { reconnects } = db;
    try {
      await run.plan();
      await run.copy();
      // A failover during one table can take back the commits of those before it.
      while (reconnects !== db.reconnects && !settings.dryRun && !control.earlyEnd) {
        ({ reconnects } = db);
        if (!(await run.isStored())) return AGAIN;
      }
      return true;
    } finally {
      const earlier = new Map(results.map((table) => [tableId(table), table]));
      results = run.results.map((table) => afterEarlierTry(table, earlier.get(tableId(table))));
    }
  }

  async function copyAtOneInstant(
    from: Database,
    claims: TableClaims,
    jobs: TableJob[],
  ): Promise<true | typeof AGAIN> {
    if (!inOneInstant) return copyFrom(from, claims, jobs);
    const calm = jobs.filter((job) => !restless.has(job));
    const named = calm.map(({ from: name, fromSchema: schema, where }) => ({
      name,
      schema,
      where: where ?? undefined,
    }));
    const sources = await snapshotSources(control, from, named);
    const leftOut = calm.filter((_, i) => sources.leftOut.has(named[i]));
    const isWanted =
      leftOut.length < jobs.length &&
      canHaveSnapshot(control, from, { ...sides, beside: leftOut.length > 0 });
    const copy = (db: Database): Promise<true | typeof AGAIN> => copyFrom(db, claims, jobs, leftOut);
    return isWanted ? inSnapshot(control, from, sources.locked, copy) : copy(from);
  }

  async function round(): Promise<true | typeof AGAIN> {
    // The source may be another server by now, and its tables may have been rebuilt.
    const from =
      rounds++ === 0 ? sides.source : await control.persist(sides.source, () => openSource(control, source));
    const jobs = await listTables(control, { ...sides, source: from }, settings);
    if (results.length === 0) results = jobs.map(unreachedTable);
    const claims = new TableClaims(sides.target, control);
    try {
      if (!settings.dryRun) await claims.take(jobs);
      return await copyAtOneInstant(from, claims, jobs);
    } catch (error) {
      restless.note(error);
      throw error;
    } finally {
      await claims.release();
    }
  }

  try {
    const outcome = await orEarlyEnd(() =>
      startingOver(control, RESTART, () =>
        untilUnbroken(new Context(sides.target, control), round, () => true),
      ),
    );
    return sumUp(settings.name, results, outcome === true ? undefined : outcome);
  } catch (error) {
    if (error instanceof ColcodecError) error.result = sumUp(settings.name, results);
    throw error;
  }
}
