/** Compares a swap's shadow with its column before the exchange. It only reads. */
import { Reader } from '../../db/reading/reader.js';
import { keyId } from '../../db/schema.js';
import type { LoopResult } from '../../engine/loop.js';
import { cellId } from '../../ledger/rejects.js';
import { judgeBy } from '../../rows/judges.js';
import { readAll } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';
import { planShadowing } from './follow.js';
import type { Swap } from './steps.js';

/** A row that waits in the log is known to differ, and is no mismatch. */
export async function verifyShadow(swap: Swap): Promise<LoopResult<'checked' | 'mismatches' | 'rejected'>> {
  const { context } = swap;
  const { plan, parts } = await context.read((session) => planShadowing(session, swap));
  const { dialect } = plan.db;
  const { source, judge } = judgeBy('codec', plan);
  return readAll(context.control, plan.db, new Reader(dialect, source), async (rows, { session }) => {
    const problems = rows.flatMap((row) => {
      const problem = judge(row, 0);
      return problem ? { key: row.key, problem, cell: cellId(row.key, parts.column.name) } : [];
    });
    const logged = new Set(
      (
        await dialect.swapping.capture.logged(
          session,
          parts,
          problems.map(({ key }) => key),
        )
      ).map(keyId),
    );
    const rejects = await swap.record.rejects.among(
      session,
      problems.map(({ cell }) => cell),
    );
    const warnings = problems
      .filter(({ key, cell }) => !logged.has(keyId(key)) && !rejects.has(cell))
      .map(({ key, problem }) => warningAt(plan.destination, key, parts.column.name, problem));
    return {
      warnings,
      counts: { checked: rows.length, mismatches: warnings.length, rejected: rejects.size },
    };
  });
}
