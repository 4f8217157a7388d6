import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Warning } from '../../events.js';
import { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';

export const rejectsOptions = optionsOf('job', 'schema', 'onNotice', 'signal');
export type RejectsOptions = z.input<typeof rejectsOptions>;

/** A job's open rejects, read a page at a time. */
export async function* listRejects(knex: KnexInstance, options: RejectsOptions): AsyncGenerator<Warning> {
  const settings = parseOptions(rejectsOptions, options);
  const context = await Context.forLedger(knex, settings);
  const { ledger, job } = await context.findJob(settings.job, settings.schema);
  yield* new JobRecord(ledger, job.id).rejects.warnings(context);
}
