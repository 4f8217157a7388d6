/** Checks every cell of a finished conversion, with that job's own options. It only reads. */
import type { Database } from '../../db/database.js';
import { Reader } from '../../db/reading/reader.js';
import type { Session } from '../../db/session.js';
import { raw, type Sql, sql } from '../../db/sql.js';
import type { Control } from '../../engine/control.js';
import type { LoopResult } from '../../engine/loop.js';
import { jobConflict } from '../../errors.js';
import { PageIndex } from '../../history/look-up/page-index.js';
import { PageRecords } from '../../history/records/pages.js';
import { canConsult, checkKeyUnchanged } from '../../history/rules/comparable.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Range } from '../../ledger/ranges.js';
import { namesOfSwap } from '../../ledger/swap-names.js';
import { requireColumn } from '../../plan/checks/columns.js';
import { type Plan, planReading } from '../../plan/conversion.js';
import { judgeBy } from '../../rows/judges.js';
import { readAll } from '../../rows/read-all.js';
import type { Context } from '../context.js';
import { JobRecord } from '../record.js';
import { auditFilled } from './filled.js';
import { auditInPlace } from './in-place.js';
import type { Audit, AuditCount } from './verdicts.js';

function planOf(db: Database, session: Session, job: ColumnJob): Promise<Plan> {
  const { recipe, columns, into, key, where } = job.spec;
  const table = { table: job.table.name, schema: job.table.schema, key };
  if (job.kind === 'swap')
    return planReading(db, session, recipe, { ...table, column: [namesOfSwap(job).old], into: columns });
  return planReading(db, session, recipe, { ...table, column: columns, into, where });
}

export function openAudit(context: Context, ledger: Ledger, job: ColumnJob): Promise<Audit> {
  const { db } = context;
  return context.read(async (session) => {
    const plan = await planOf(db, session, job);
    for (const target of plan.spec.into ?? []) requireColumn(db.dialect, plan.table, target);
    if (job.kind === 'convert') checkKeyUnchanged(plan.source, job);
    if (isInPlace(job) && !canConsult(plan, job))
      throw jobConflict(
        `The type of ${job.table.name}'s key, or a character set, has changed since job ${job.id}, so its fingerprints mean nothing now.`,
      );
    const index = await PageIndex.open(session, new PageRecords(ledger, job), {
      ...plan.destination,
      lock: false,
    });
    return { ledger, plan, job, index, record: new JobRecord(ledger, job.id, true) };
  });
}

/** The rows up to the job's last key. A swap has followed those beyond it too. */
function scopeOf({ plan, job }: Audit, ranges: Range[]): Sql | undefined {
  const upto = ranges.at(-1)?.upto;
  if (job.kind === 'swap') return undefined;
  return upto ? plan.db.dialect.values.compare(plan.source.key, '<=', upto) : raw('1 = 0');
}

/** `only` narrows the rows down. */
export function runAudit(
  control: Control,
  audit: Audit,
  { ranges, oracle = 'codec', only }: { ranges: Range[]; oracle?: 'codec' | 'server'; only?: Sql },
): Promise<LoopResult<AuditCount>> {
  const { plan, job } = audit;
  const filling = isInPlace(job) ? undefined : judgeBy(oracle, plan);
  const { columns, filter, ...source } = filling?.source ?? plan.source;
  const reader = new Reader(plan.db.dialect, {
    ...source,
    columns: filter && filling ? [...columns, sql`CASE WHEN ${filter} THEN 1 END`] : columns,
    filter: only,
    scope: scopeOf(audit, ranges),
  });
  return readAll(control, plan.db, reader, (rows, batch) =>
    filling ? auditFilled(batch, audit, filling.judge, rows) : auditInPlace(batch.session, audit, rows),
  );
}
