/**
 * Finds the targets that an `into` job filled and that are empty now, while their sources are as the job found them. The
 * application may have deleted the value, which must then not come back from the source. Or an old release may have saved the
 * row without the target, and the source is the only copy. Nothing tells the two apart, so the user must.
 */
import { lengthOf } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { and, sql } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { EndedEarly } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { type Step, pastPage } from '../../engine/step.js';
import { jobConflict } from '../../errors.js';
import { describePlace } from '../../place.js';
import type { Plan } from '../../plan/conversion.js';
import { plural } from '../../plural.js';
import { warningAt } from '../../rows/warnings.js';
import type { TargetRequest } from './empty-target.js';
import { openTargetRecords } from './target-records.js';

export async function checkNoClearedTargets(request: TargetRequest, plan: Plan): Promise<void> {
  const { context, jobs } = request;
  const { db, destination, table } = plan;
  const [{ source, target, transform, current }] = plan.pairs;
  // Once the emptying has begun, the empty targets are its own work.
  if (current === undefined || jobs.length === 0 || jobs.some(({ spec }) => spec.emptying)) return;
  const { length } = db.dialect.values;
  const filter = and(plan.source.filter, sql`COALESCE(${length(target)}, 0) = 0 AND ${length(source)} > 0`);
  const reader = new Reader(db.dialect, { ...plan.source, filter, lock: false });
  const recordsFor = await openTargetRecords(request, plan, { lock: false });

  let example = '';
  const step: Step<'cleared'> = async (batch, range) => {
    const page = await reader.page(batch.session, range, batch.budget);
    const wrote = await recordsFor(batch.session, page.rows);
    const cleared = page.rows.filter((row) => {
      const result = Buffer.isBuffer(row.cells[0]) && transform(row.cells[0]);
      return Buffer.isBuffer(result) && lengthOf(result) > 0 && wrote(row, result);
    });
    const warnings = cleared.map(({ key }) =>
      warningAt(destination, key, source.name, {
        code: 'CHANGED',
        message: `${target.name} was emptied after the job had filled it`,
      }),
    );
    example ||= warnings.length > 0 ? describePlace({ key: warnings[0].key }) : '';
    return { ...pastPage(page), warnings, counts: { cleared: cleared.length } };
  };
  const { status, counts } = await runBatches(context.control, {
    checkpoints: memoryCheckpoints(db, 'read', await splitKeys(db, reader, context.control)),
    step,
    table: table.name,
  });
  if (status !== 'done') throw new EndedEarly(status);
  if (counts.cleared)
    throw jobConflict(
      `${table.name}.${target.name} has been emptied in ${plural(counts.cleared, 'row')}, such as ${example}, and going back would revive the former value in ${source.name}. ` +
        `Where the application has deleted the value, delete it from ${source.name} too. To keep what ${source.name} holds, add --force, or give columnMigration the option force: true.`,
    );
}
