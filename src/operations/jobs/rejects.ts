import type { Knex } from 'knex';
import { z } from 'zod';
import type { Warning } from '../../events.js';
import { jobId, name, parseOptions } from '../../plan/options.js';
import { open } from './open.js';

const rejectsOptions = z.strictObject({ schema: name.optional(), job: jobId });
export type RejectsOptions = z.input<typeof rejectsOptions>;

/** A job's open rejects, read a page at a time. */
export async function* listRejects(knex: Knex, options: RejectsOptions): AsyncGenerator<Warning> {
  const settings = parseOptions(rejectsOptions, options);
  const context = await open(knex);
  const { ledger, job } = await context.findJob(settings.job, settings.schema);
  const ids = { after: 0, upto: await context.read((session) => ledger.rejects.lastId(session, job.id)) };
  while (ids.after < ids.upto) {
    const page = await context.read((session) => ledger.rejects.page(session, job.id, ids));
    yield* page.rejects.map(({ warning }) => warning);
    ids.after = page.after;
  }
}
