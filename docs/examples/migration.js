import { decodeColumn, listJobs, undoJob } from 'colcodec';

// Outside the migration's transaction, each batch commits by itself, and an interrupted run resumes.
export const config = { transaction: false };

export async function up(knex) {
  const { rejected, job } = await decodeColumn(knex, {
    table: 'mail',
    column: 'body',
    onWarning: ({ key, message }) => console.warn(`mail ${key.id}: ${message}`),
  });
  if (rejected > 0) console.warn(`See: colcodec rejects --job ${job}`);
}

export async function down(knex) {
  const jobs = await listJobs(knex);
  const { job } = jobs.findLast(({ kind, table }) => kind === 'decode' && table === 'mail');
  await undoJob(knex, { job });
}
