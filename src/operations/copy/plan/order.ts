/** The order in which a job's tables are written. */
import { sameTable, type ForeignKey } from '../../../db/schema.js';
import type { CopyPlan } from './plan.js';

/** The tables that are to be written before this one. */
function earlierThan(plan: CopyPlan, plans: CopyPlan[]): CopyPlan[] {
  const { table } = plan.to;
  // A trigger that fills another table would collide with rows that were copied there first.
  const fills = ({ facts }: CopyPlan): boolean =>
    plan.referrers.length === 0 &&
    facts.triggers.some((code) => code.split(/[^\p{L}\d_$]+/u).includes(table.name));
  return plans.filter(
    (other) => fills(other) || plan.references.some(({ parent }) => sameTable(parent.table, other.to.table)),
  );
}

/**
 * Parents before children, and otherwise as they were. A cycle is broken at the table by which it was entered. Only the
 * parents that pass `mustLead` are moved.
 */
export function orderTables(
  plans: CopyPlan[],
  mustLead: (parent: CopyPlan) => boolean = () => true,
): CopyPlan[] {
  const seen = new Set<CopyPlan>();
  const ordered: CopyPlan[] = [];
  const visit = (plan: CopyPlan): void => {
    if (seen.has(plan)) return;
    seen.add(plan);
    earlierThan(plan, plans).filter(mustLead).forEach(visit);
    ordered.push(plan);
  };
  plans.forEach(visit);
  return ordered;
}

export const isSelfReference = ({ child, parent }: ForeignKey): boolean =>
  sameTable(child.table, parent.table);
