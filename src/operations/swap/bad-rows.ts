/** What `swap complete` does about rejects. */
import type { SwapParts } from '../../db/dialect/swapping.js';
import type { Session } from '../../db/session.js';
import { requireDone } from '../../engine/loop.js';
import { ColcodecError, usage } from '../../errors.js';
import type { Warning } from '../../events.js';
import { jobCommand } from '../../history/commands.js';
import { retryRejects } from '../../jobs/columns/by-keys.js';
import { plural } from '../../plural.js';
import { catchUp, type Shadowing } from './follow.js';
import type { Swap } from './steps.js';

export type OnBadRow = 'stop' | 'null' | 'keep';

/** Past this many, a warning may come twice, and memory stays flat. */
const REMEMBERED_WARNINGS = 10_000;

/** The rejects are taken again before and after each proof. This passes on a warning only the first time. */
export function onceEach(onWarning: (warning: Warning) => void): (warning: Warning) => void {
  const said = new Set<string>();
  return (warning) => {
    const text = JSON.stringify([warning.table, warning.column, warning.key, warning.code, warning.message]);
    if (said.has(text)) return;
    if (said.size < REMEMBERED_WARNINGS) said.add(text);
    onWarning(warning);
  };
}

function flawOf(onBadRow: OnBadRow, { column, shadow, indexes }: SwapParts): string | undefined {
  if (onBadRow === 'null' && !column.nullable)
    return `needs a nullable column, but ${column.name} is NOT NULL`;
  if (onBadRow !== 'keep') return undefined;
  if (shadow.family !== 'binary') return 'needs a binary result, which can hold any bytes';
  if (shadow.fixed || (shadow.maxBytes ?? Infinity) < (column.maxBytes ?? 0))
    return `needs a result that holds any old value as it is, which ${shadow.type} does not`;
  const unique = indexes.find((index) => index.unique);
  return unique && `could make an old value collide with a new one in unique index ${unique.name}`;
}

export function checkChoice(onBadRow: OnBadRow, parts: SwapParts): void {
  const flaw = flawOf(onBadRow, parts);
  if (flaw) throw usage(`--on-bad-row ${onBadRow} ${flaw}.`);
}

/** The refusal that the open rejects call for, if any. */
export async function openRejects(
  session: Session,
  swap: Swap,
  parts: SwapParts,
  onBadRow: OnBadRow,
): Promise<ColcodecError | undefined> {
  const { record, job } = swap;
  if (onBadRow === 'null') return undefined;
  // `keep` copies a value as it is, which cannot help where the write itself is the trouble.
  const count = await record.rejects.count(
    session,
    onBadRow === 'keep' ? ['TOO_LARGE', 'CONSTRAINT'] : undefined,
  );
  if (count === 0) return undefined;
  const isSwapBack = job.spec.reverts !== undefined;
  const choices = (['null', 'keep'] as const).filter((choice) => !isSwapBack && !flawOf(choice, parts));
  const advice =
    onBadRow === 'keep'
      ? 'Such a value cannot be kept, so mend it'
      : `Mend each${choices.length > 0 ? `, or say what the new column should hold: --on-bad-row ${choices.join(' or ')}` : ''}`;
  return new ColcodecError(
    'OPEN_REJECTS',
    `Job ${job.id} has ${plural(count, 'rejected cell')}; see ${jobCommand('rejects', swap.job)}. ${advice}${isSwapBack ? `, so that it fits ${parts.shadow.type}, and go back again` : ''}.`,
  );
}

/** Gives each open reject the chosen value, drops any whose row is gone, and refuses if some are left that must not be. */
export async function settleRejects(swap: Swap, shadowing: Shadowing, onBadRow: OnBadRow): Promise<void> {
  requireDone(await retryRejects(swap.context, shadowing));
  await catchUp(swap, shadowing);
  const open = await swap.context.read((session) => openRejects(session, swap, shadowing.parts, onBadRow));
  if (open) throw open;
}
