/** The tables that a swap by release 0.2.0 has left at risk, and that have not been rebuilt since. */
import type { Damage } from '../../db/dialect/swapping.js';
import { sameTable, type TableName } from '../../db/schema.js';
import { stands, type Job, type JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { namesOfSwap } from '../../ledger/swap-names.js';

export interface DamagedTable extends TableName {
  /** What happened, and what to do. */
  message: string;
}

/** A later release refuses to swap a table that is at risk. So if it has swapped the table since, the table is safe. */
function suspects(jobs: Job[]): JobOf<'swap'>[] {
  const swaps = jobs.filter((job): job is JobOf<'swap'> => job.kind === 'swap');
  const isCleared = ({ id, table }: Job): boolean =>
    swaps.some((later) => later.id > id && later.spec.exchangesSoundly && sameTable(later.table, table));
  return swaps.filter(
    (job) =>
      stands(job) &&
      !job.spec.exchangesSoundly &&
      Object.keys(job.spec.exchanging ?? {}).length > 0 &&
      !isCleared(job),
  );
}

function describe({ id }: Job, { name }: TableName, { remedy, hiddenWithout }: Damage): string {
  return [
    `Job ${id} swapped an indexed column of ${name} with colcodec 0.2.0. On MySQL 8.0.29 and later, replicas included, such a table turns corrupt at the next restart or ALTER, unless it is rebuilt first.`,
    'If a server has restarted or altered the table since the swap, it may be corrupt already, even where its values look plausible, and any use of it can crash that server. Then run CHECK TABLE first, on a copy of the server if you can.',
    'Unless that says OK, restore the table from a dump made before the restart or ALTER; or from a backup made before the swap, and then swap it anew with --again.',
    ...(hiddenWithout
      ? [
          `If it has been rebuilt or restored already, grant ${hiddenWithout} to this account, so that colcodec can see that.`,
        ]
      : []),
    `If there was no restart or ALTER, or the check says OK, rebuild it now, on the primary: ${remedy}`,
  ].join(' ');
}

export async function damagedTables({ db, exists, jobs }: Ledger): Promise<DamagedTable[]> {
  const { catalog, swapping } = db.dialect;
  const { damageFromExchange } = swapping;
  if (!exists || !damageFromExchange) return [];
  return db.read(async (session) => {
    const found = [];
    for (const job of suspects(await jobs.conversions(session))) {
      const { old, shadow } = namesOfSwap(job);
      // A table that has been renamed is known by its old column.
      const renamed = await swapping.tablesWith(session, job.table.schema, old);
      for (const { schema, name } of [
        job.table,
        ...renamed.filter((other) => !sameTable(other, job.table)),
      ]) {
        const table = await catalog.describe(session, name, schema);
        // The job's state does not tell whether it was killed before its exchange or after.
        if (!table || table.columns.some((column) => column.name === shadow)) continue;
        const damage = await damageFromExchange(session, table, job.spec.columns[0]);
        if (damage) found.push({ schema, name, message: describe(job, table, damage) });
      }
    }
    return found;
  });
}
