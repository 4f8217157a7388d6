/** How a column was before a job, so that values can be written back in the same way. */
import type { Layout } from '../../codec/layout.js';
import type { Session } from '../../db/session.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { typeSpec } from '../../plan/checks/type.js';
import type { Plan } from '../../plan/conversion.js';
import { commonLayout } from '../../values/inverse.js';
import { PageRecords, ALL_PAGES } from '../records/pages.js';
import { valuesIn, sampleValues, FORM_ROWS } from './values.js';

/** For a job that is about to fill another column from this one. */
export async function formerFormOf(session: Session, plan: Plan): Promise<ConvertSpec['former']> {
  const [{ source, transform }] = plan.pairs;
  const sample =
    plan.pipeline.sourceCodec && plan.spec.recipe.jsonPath === undefined
      ? valuesIn(await sampleValues(session, plan, FORM_ROWS), 0)
      : [];
  const decoded = sample.flatMap((original) => {
    const result = transform(original);
    return Buffer.isBuffer(result) ? { original, result } : [];
  });
  return {
    type: typeSpec(source),
    layout:
      decoded.length > 0 ? commonLayout(plan.pipeline, source, decoded, plan.pairs[0].target) : undefined,
  };
}

/** For a job in place: the layout of the first page in which it converted anything. */
export async function firstLayout(
  session: Session,
  ledger: Ledger,
  job: ColumnJob,
): Promise<Layout | undefined> {
  const pages = new PageRecords(ledger, job);
  for (let first = 0; isInPlace(job);) {
    const page = await pages.edge(session, 'first', { ...ALL_PAGES, first });
    if (!page || page.record.hasWrites) return page?.record.layouts[0];
    first = page.position + 1;
  }
  return undefined;
}
