import { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Warning } from '../../events.js';
import { ledgerShape, open } from '../../jobs/open.js';
import { jobId, parseOptions } from '../../plan/options.js';

const rejectsOptions = z.strictObject({ ...ledgerShape, job: jobId });
export type RejectsOptions = z.input<typeof rejectsOptions>;

/** A job's open rejects, read a page at a time. */
export async function* listRejects(knex: KnexInstance, options: RejectsOptions): AsyncGenerator<Warning> {
  const settings = parseOptions(rejectsOptions, options);
  const context = await open(knex, settings);
  const { ledger, job } = await context.findJob(settings.job, settings.schema);
  const ids = { after: 0, upto: await context.read((session) => ledger.rejects.lastId(session, job.id)) };
  while (ids.after < ids.upto) {
    const page = await context.read((session) => ledger.rejects.page(session, job.id, ids));
    yield* page.rejects.map(({ warning }) => warning);
    ids.after = page.after;
  }
}
