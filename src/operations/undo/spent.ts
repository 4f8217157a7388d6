/**
 * Kept values that an undo has put back. They are dropped only once it has passed its closing stage, since a table that
 * is loaded again meanwhile would lack their only other copy. Until then, each page lists their names in the undo store.
 */
import type { Session } from '../../db/session.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import type { Context } from '../../jobs/context.js';
import { fromJson, toJson } from '../../ledger/json.js';
import type { Range } from '../../ledger/ranges.js';

/** No cell's name starts this way, since `s` is not hex. */
const PREFIX = 'spent';

export async function listSpent(
  session: Session,
  { ledger, job }: UndoneJob,
  { no, batches }: Range,
  names: string[],
): Promise<void> {
  if (names.length > 0)
    await ledger.undo.add(session, job.id, [
      { name: `${PREFIX}${no}x${batches}`, data: Buffer.from(toJson(names)) },
    ]);
}

const spentLists = (session: Session, { ledger, job }: UndoneJob): Promise<string[]> =>
  ledger.undo.namesStarting(session, job.id, PREFIX);

/** For an undo that begins again, and will find them anew. */
export async function unlistSpent(session: Session, undo: UndoneJob): Promise<void> {
  await undo.ledger.undo.remove(session, undo.job.id, await spentLists(session, undo));
}

export async function dropSpent(context: Context, undo: UndoneJob): Promise<void> {
  const { ledger, job } = undo;
  for (const list of await context.read((session) => spentLists(session, undo))) {
    await context.write(async (session) => {
      const stored = (await ledger.undo.get(session, job.id, [list])).get(list);
      if (stored)
        await ledger.undo.remove(session, job.id, [list, ...fromJson<string[]>(stored.data.toString())]);
    });
  }
}
