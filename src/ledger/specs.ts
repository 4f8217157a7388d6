/** What the ledger stores about each kind of job. Later releases must go on reading these shapes. */
import type { Layout } from '../codec/layout.js';
import type { Direction } from '../codec/types.js';
import type { Recipe } from '../values/recipe.js';

export interface KeySpec {
  key: string[];
  /** What decides the key's order. Checkpoints mean nothing once this changes. */
  keyOrder: string;
}

/** The types in which a table kept its keys and values when a job began. Fingerprints mean nothing once this changes. */
export interface StoredTypes {
  key: string;
  /** Of each column that the job writes; null for bytes. */
  charsets: (string | null)[];
}

export interface ConvertSpec extends KeySpec {
  recipe: Recipe;
  columns: string[];
  /** One for each column. Absent for a job in place. */
  into?: string[];
  /** Of the column that the job makes, if the user chose it. */
  type?: string;
  /** The column that keeps the media types of data: URIs. */
  mediaTypeInto?: string;
  where?: string;
  /** The targets were wholly empty, or colcodec's own, when the job began. */
  ownsTargets?: boolean;
  allowSideEffects?: boolean;
  /** Read it through history/older-formats: a job that began in ledger format 1 lacks it. */
  spelling?: StoredTypes;
  /** Its results are recorded by their values alone. Read it through history/older-formats. */
  marked?: boolean;
  /** As it began. A resume may choose otherwise. */
  onBadRow?: 'null';
  /** It converts cells whatever their history. */
  again?: boolean;
  /** Of the targets' former values, it keeps only those that give way to NULL or to nothing. */
  overwrite?: boolean;
  /** The jobs that stood on its columns when it began. */
  follows?: number[];
  /** The name of the plan that it belongs to. */
  plan?: string;
  /** The job that it turns back, with the values that were written since. */
  reverts?: number;
  /** An undo has begun to empty its target, so that no longer has all its results. */
  emptying?: boolean;
  /** The columns that it has added to the table. */
  added?: string[];
  /** What it takes to write to its source again: the column's type, and how its text was written. Not for a job in place. */
  former?: { type: string; layout?: Layout };
}

interface SwapSpec extends ConvertSpec {
  /** Of the column, when the swap began. */
  nullable: boolean;
  /** The types of the column and the key, as `swap start` last saw them. Release 0.1.0 did not record them. */
  definition?: string;
  /** Added to the names of the swap's columns, log and triggers, where the usual names are taken. */
  tag?: string;
  /** An earlier swap has filled its column of media types, which may be their only copy by now. It fills only the gaps. */
  keepsMediaTypes?: boolean;
  /** In place of the usual name of the old column. */
  oldName?: string;
  /** Set before the column is made nullable for the exchange. */
  loosened?: boolean;
  /** Set before the first try at the exchange: the name that each index on the shadow is to have. */
  exchanging?: Record<string, string>;
  /** Set with `exchanging`, but not by release 0.2.0, whose exchange of an indexed column damages a table on MySQL. */
  exchangesSoundly?: boolean;
  /** The table's columns when it was last rebuilt for the exchange. */
  rebuiltWith?: string[];
  /** Where an abort found the triggers, which follow a table that is renamed. */
  foundOn?: { schema: string; name: string }[];
}

/** What the history reads of any job that fills a table from elsewhere. */
export interface LoadSpec {
  /** The table's columns that it fills. */
  filled?: string[];
  /** Those of them whose values it converts, and how. */
  recipes?: [column: string, recipe: Recipe][];
  /** In place of `recipes`, from a release that had no chains. */
  converted?: Record<Direction, string[]>;
}

/** By their names on a command line. */
export type Flags = Record<string, string | string[] | boolean | undefined>;

/** The options of a job's latest run that bound or pace it, by their names in the library. Defaults are left out. */
export type Limits = Record<string, string | number | boolean | string[]>;

export interface ImportSpec extends KeySpec {
  /** An absolute path or template, or `-`. */
  from: string;
  columns: string[];
  /** Of the file's contents, or of the folder's listing. Checkpoints mean nothing once this changes. */
  digest: string;
  /** The other flags that decide how it is read. */
  flags: Flags;
  /** The table had no rows when the job began. */
  fresh: boolean;
}

/** By kind. A kind whose spec the history need not know adds it from its own folder, as copy/kind.ts does. */
export interface Specs {
  convert: ConvertSpec;
  swap: SwapSpec;
  import: ImportSpec;
}
