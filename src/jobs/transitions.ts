/** Every way in which a job's state changes. A job begins as `running`, or a swap as `preparing`. */
import type { JobState } from '../ledger/jobs.js';

export interface Transition {
  /** In any other state, another process has got there first, and the state stays. */
  from: readonly JobState[];
  to: JobState;
  /** What the ledger drops of the job. Its `values` are those that it kept for undo, and its `records` those of its pages. */
  drops?: readonly ('checkpoints' | 'rejects' | 'values' | 'records')[];
  /** The state stays unless the stored checkpoints are all done. */
  needsAllDone?: boolean;
}

const BEFORE_EXCHANGE = ['preparing', 'running', 'ready'] as const;
const PROGRESS = ['checkpoints', 'rejects'] as const;

export const TRANSITIONS = {
  finish: { from: ['running'], to: 'done', needsAllDone: true },
  /** A copy's figures change when its deferred rows are written. */
  recount: { from: ['done'], to: 'done' },
  /** A new job does the work of an unfinished one from the start. */
  supersede: { from: ['running'], to: 'superseded', drops: PROGRESS },
  forget: {
    from: ['running', 'done', 'undoing', 'undone', 'aborted', 'superseded'],
    to: 'forgotten',
    drops: [...PROGRESS, 'values'],
  },
  /** What an `into` job had filled has been emptied or dropped. */
  takeBack: { from: ['running', 'done', 'forgotten'], to: 'forgotten', drops: PROGRESS },

  beginUndo: { from: ['running', 'done', 'undone'], to: 'undoing', drops: ['rejects'] },
  finishUndo: { from: ['undoing'], to: 'undone', needsAllDone: true },

  beginBackfill: { from: ['preparing'], to: 'running' },
  finishBackfill: { from: ['running'], to: 'ready', needsAllDone: true },
  /** The table has changed under a swap. */
  prepareAgain: { from: BEFORE_EXCHANGE, to: 'preparing', drops: [...PROGRESS, 'records'] },
  exchange: { from: ['ready'], to: 'exchanged' },
  finishSwap: { from: ['exchanged'], to: 'done' },
  beginAbort: { from: BEFORE_EXCHANGE, to: 'aborting', drops: [...PROGRESS, 'records'] },
  /** The table of a finished swap has been restored from before its exchange. */
  abortRestored: { from: ['done', 'forgotten'], to: 'aborting', drops: PROGRESS },
  finishAbort: { from: ['aborting'], to: 'aborted' },
} as const satisfies Record<string, Transition>;
