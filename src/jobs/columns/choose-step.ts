import type { Control } from '../../engine/control.js';
import type { Step } from '../../engine/step.js';
import { keepSample } from '../../history/records/server-sample.js';
import type { CellCount } from '../../ledger/counts.js';
import type { Plan } from '../../plan/conversion.js';
import { serverStep, type ServerStepOptions } from '../../rows/server-step.js';
import { convertStep } from './convert-step.js';
import type { RejectLimit } from './reject-limit.js';
import type { ColumnWork } from './work.js';

/** The step that takes a job's pages: colcodec's own, or with `onServer` the server's where it can. */
export function chooseStep(
  control: Control,
  work: ColumnWork,
  {
    onServer,
    limit,
    writing,
  }: { onServer: boolean; limit?: RejectLimit } & Pick<ServerStepOptions, 'writing'>,
): Step<CellCount> {
  const { plan, record } = work;
  const ownStep = (some: Plan): Step<CellCount> => convertStep({ ...work, plan: some }, limit);
  if (!onServer || !record) return ownStep(plan);
  return serverStep(control, plan, {
    ownStep,
    recordPage: (session, range, page) => keepSample(session, record, plan, range, page),
    limited: limit?.isLimited,
    writing,
  });
}
