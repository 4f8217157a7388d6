import type { ColumnJob } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';

/** How a job that is asked for belongs to a plan. */
export interface PlanMembership {
  planName?: string;
  /** The finished job that this one is to turn back. */
  reverts?: ColumnJob;
}

/** The same, as the job's spec has it. */
export const membershipSpec = ({
  planName,
  reverts,
}: PlanMembership): Pick<ConvertSpec, 'plan' | 'reverts'> => ({
  plan: planName,
  reverts: reverts?.id,
});
