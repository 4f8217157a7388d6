/** Chooses the pages of a job that are sampled. */
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import { isInPlace } from '../../ledger/jobs.js';
import type { PageRecord } from '../records/entries.js';
import { PageRecords, pagesOf, rangeOf, rangeStart } from '../records/pages.js';
import { confirmsJob, type Evidence } from './evidence.js';
import { examinePages, type SampledJob } from './examine.js';

/** How far to look back from a checkpoint for a page that shows anything. */
const MOST_PAGES = 20;

type Found = { position: number; record: PageRecord };

/** Examines the page behind each of the job's checkpoints, and its first. */
export async function sampleJob(session: Session, sampled: SampledJob): Promise<Evidence[]> {
  const pages = new PageRecords(sampled.ledger, sampled.job);
  // In place, a page in which the job skipped every cell shows nothing of its own work.
  const isOwnWork = ({ record }: Found): boolean => record.hasWrites || !isInPlace(sampled.job);
  async function before({ position }: Found): Promise<Found | undefined> {
    const first = rangeStart(position);
    for (let last = position - 1; last >= first;) {
      const page = await pages.edge(session, 'last', { first, last });
      if (!page || isOwnWork(page)) return page;
      last = page.position - 1;
    }
    return undefined;
  }

  const [first, last] = await allOf([pages.edge(session, 'first'), pages.edge(session, 'last')]);
  if (!first || !last) return [];
  const earlierRanges = Array.from({ length: rangeOf(last.position) }, (_, no) =>
    pages.edge(session, 'last', pagesOf(no)),
  );
  let open = [...(await allOf(earlierRanges)), last].filter((page) => page !== undefined);
  const all = open.some(({ position }) => position === first.position)
    ? []
    : await examinePages(session, sampled, [first.record]);
  for (let tries = 0; open.length > 0 && tries < MOST_PAGES; tries++) {
    const found = await examinePages(
      session,
      sampled,
      open.map(({ record }) => record),
    );
    all.push(...found);
    const silent = open.filter((page, i) => !isOwnWork(page) || found[i].written + found[i].reverted === 0);
    open = (await allOf(silent.map(before))).filter((page) => page !== undefined);
  }
  return all;
}

export async function showsJobsWork(session: Session, sampled: SampledJob): Promise<boolean> {
  return confirmsJob(await sampleJob(session, sampled));
}
