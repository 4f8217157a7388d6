import type { JobKind } from '../jobs/kind.js';
import type { Job } from '../ledger/jobs.js';
import type { Specs } from '../ledger/specs.js';
import { convertKind } from './convert/kind.js';
import { copyKind } from './copy/kind.js';
import { importKind } from './import/kind.js';
import { swapKind } from './swap/kind.js';

/** Every kind of job. A new one takes a folder here, with a kind.ts, and its name in this list. */
const KINDS = { convert: convertKind, swap: swapKind, copy: copyKind, import: importKind } satisfies {
  [Kind in keyof Specs]: JobKind<Extract<Job, { kind: Kind }>>;
};

export type KindName = keyof typeof KINDS;

export const kindOf = (job: Job): JobKind<Job> => KINDS[job.kind];
