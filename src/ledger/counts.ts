/** What a piece of work has counted, by name. A count that is absent is 0. */
export type Counts<Name extends string> = { [N in Name]?: number };

/** `longest` is a length in bytes, and so are `bytesBefore` and `bytesAfter`. The others count cells. */
export type CellCount =
  | 'converted'
  | 'unchanged'
  | 'nulls'
  | 'skipped'
  | 'rejected'
  | 'cleared'
  | 'replaced'
  | 'notText'
  | 'mediaTypesDropped'
  | 'bytesBefore'
  | 'bytesAfter'
  | 'longest'
  /** Only a dry run counts these: the former values that the ledger would keep, their bytes, and all its bytes. */
  | 'keptValues'
  | 'keptBytes'
  | 'ledgerBytes';

/** Cells that an undo put back, found `original` already, or `left` as they were. Of those, the server `refused` some. */
export type UndoCount = 'restored' | 'original' | 'left' | 'refused';

/** Rows that a copy or an import has dealt with, and the cells `converted` in them. */
export type RowCount = 'copied' | 'imported' | 'unchanged' | 'altered' | 'deleted' | 'rejected' | 'converted';

/** Those that the ledger stores with a checkpoint. Later releases must go on reading these names. */
export type JobCounts = Counts<CellCount | UndoCount | RowCount>;

/** Sums counts, except `longest`, which is a maximum. */
export function addCounts<Name extends string>(
  first: Counts<Name>,
  ...others: Counts<NoInfer<Name>>[]
): Counts<Name> {
  const total: Counts<string> = {};
  for (const [name, value = 0] of [first, ...others].flatMap((counts: Counts<string>) =>
    Object.entries(counts),
  ))
    total[name] = name === 'longest' ? Math.max(total[name] ?? 0, value) : (total[name] ?? 0) + value;
  return total;
}

/** These counts and no others, in this order, with 0 for any that is absent. */
export function figuresOf<Name extends string>(
  counts: Counts<NoInfer<Name>>,
  ...names: Name[]
): Record<Name, number> {
  return Object.fromEntries(names.map((name) => [name, counts[name] ?? 0])) as Record<Name, number>;
}
