/** What the ledger stores about each kind of job. Later releases must go on reading these shapes. */
import type { Recipe } from '../values/recipe.js';

export interface KeySpec {
  key: string[];
  /** What decides the key's order. Checkpoints mean nothing once this changes. */
  keyOrder: string;
}

export interface ConvertSpec extends KeySpec {
  recipe: Recipe;
  columns: string[];
  /** One for each column. Absent for a job in place. */
  into?: string[];
  where?: string;
  /** The targets were wholly empty, or colcodec's own, when the job began. */
  ownsTargets?: boolean;
  allowSideEffects?: boolean;
}

export interface SwapSpec extends ConvertSpec {
  /** Of the column, when the swap began. */
  nullable: boolean;
}

export interface CopySpec extends KeySpec {
  name: string;
  from: string;
  /** A digest of the table's settings and columns. A change calls for a full pass. */
  settings: string;
  /** The cursor's value that counts as copied once this job is done. */
  watermark?: string;
  /** The watermark that this job starts from. Absent for a full pass. */
  since?: string;
  /** Whether it walks the cursor's index and not the key's. */
  byCursor?: boolean;
  /** The target had no rows when the job began. */
  fresh?: boolean;
}

export interface Specs {
  convert: ConvertSpec;
  swap: SwapSpec;
  copy: CopySpec;
}
