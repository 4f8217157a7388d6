import type { Batch } from '../../../engine/step.js';
import { Upserter } from '../../../rows/upsert.js';
import { warningAt } from '../../../rows/warnings.js';
import type { CopyPlan } from '../plan/plan.js';
import { accepted, type CopiedRow } from '../rows.js';
import type { TableRun } from '../table-run.js';

export function upserterFor({ target, to, mappings }: CopyPlan): Upserter {
  return new Upserter(
    target.dialect,
    to,
    mappings.map((mapping) => mapping.to),
  );
}

/** Upserts the accepted rows, and gives each that the server refuses its problem. Where a trigger has run, it reads them back. */
export async function writeRows(
  { plan, dryRun, alteredColumns }: TableRun,
  upserter: Upserter,
  batch: Batch,
  rows: CopiedRow[],
  fresh: boolean,
): Promise<{ copied: number; altered: number }> {
  const { written, refused } = await upserter.write(batch, accepted(rows), { dryRun, fresh });
  for (const [row, problem] of refused) row.problems = [warningAt(plan.from, row.key, undefined, problem)];
  if (dryRun || plan.facts.triggers.length === 0) return { copied: written.length, altered: 0 };

  const stored = await upserter.lookUp(batch, written);
  const altered = written.filter((row) => {
    const differing = stored.get(row)?.differing.map((i) => plan.mappings[i].to) ?? plan.to.key;
    for (const { name } of differing) alteredColumns.add(name);
    return differing.length > 0;
  });
  return { copied: written.length, altered: altered.length };
}
