import type { CodecName } from '../codec/codecs.js';
import type { Direction, RepairName } from '../codec/types.js';

/** Everything that decides what becomes of a value. The ledger stores it, so later releases must go on reading it. */
export interface Recipe {
  direction: Direction;
  codec: CodecName;
  wrap: number;
  pad: boolean;
  strict: boolean;
  repairs: RepairName[];
  charset?: string;
  /** Absent unless true, so that a recipe equals one that was stored before this field existed. */
  lower?: true;
}
