/** Before a file replaces a cell: the cell may hold the same bytes encoded, or be a data: URI. */
import { isCodec } from '../../codec/codecs.js';
import { encodeToString } from '../../codec/encode.js';
import { Reader } from '../../db/reading/reader.js';
import type { Key } from '../../db/schema.js';
import type { Batch } from '../../engine/step.js';
import { extensionOf } from '../../files/folder/extension.js';
import { makeRecipe } from '../../plan/recipe.js';
import { Upserter } from '../../rows/upsert.js';
import { makeFit } from '../../values/fit.js';
import { Pipeline } from '../../values/pipeline.js';
import { chain } from '../../values/steps.js';
import { asBytes, fromUtf8 } from '../../values/text.js';
import type { ImportPlan, ImportSettings } from './plan.js';
import type { ImportedRow, RowMaker } from './rows.js';

/** Changes a page's rows in the light of what the table has. */
export type Reconcile = (batch: Batch, rows: ImportedRow[]) => Promise<void>;

/** For an import from a folder. */
export function storedForms(
  plan: ImportPlan,
  maker: RowMaker,
  { encode, codec = 'base64' }: ImportSettings,
): Reconcile {
  const { dialect } = plan.db;
  const columns = [...plan.readers.keys()];
  const at = columns.length - 1;
  const column = columns[at];
  const [reader, upserter] = [
    new Reader(dialect, { ...plan.target, columns }),
    new Upserter(dialect, plan.target, columns),
  ];
  const decoding = Pipeline.of(
    makeRecipe('decode', { codec, repair: codec.split('+').some(isCodec) ? ['all'] : [] }),
  );
  const [decode, mediaTypeOf] = [
    decoding.transform(column, asBytes(column)),
    decoding.mediaTypeReader(column),
  ];
  const fit = chain(fromUtf8(column), makeFit(column, dialect.server));

  async function compare(row: ImportedRow, stored: Buffer): Promise<void> {
    const value = row.values[at] as Buffer;
    if (stored.equals(value)) return;
    const [before, after] = [decode(stored), encode ? decode(value) : value];
    if (!Buffer.isBuffer(before) || !Buffer.isBuffer(after)) return;
    if (!encode) {
      const message =
        'the cell holds this very file, encoded; add --encode to keep it so, or use colcodec decode';
      if (after.length > 0 && before.equals(after))
        row.fault = { code: 'AMBIGUOUS', message, column: column.name };
      return;
    }
    if (before.equals(after)) return void (row.values[at] = Buffer.from(stored));
    const mediaType = mediaTypeOf?.(stored);
    if (!mediaType || decoding.steps.length > 1) return;
    if ((await extensionOf(before)) !== (await extensionOf(after))) {
      const message = 'the cell was a data: URI for another kind of file, so it now has no media type';
      return void (row.suspect = { code: 'CHANGED', message, column: column.name });
    }
    const text = `data:${mediaType};base64,${encodeToString('base64', after, { wrap: 0 })}`;
    const result = fit(Buffer.from(text, 'latin1'));
    if (Buffer.isBuffer(result)) row.values[at] = result;
    else row.fault = { ...result, column: column.name };
  }

  return async ({ session, budget }, rows) => {
    const sound = rows.filter(({ fault }) => !fault);
    const byKey = new Map(sound.map((row) => [upserter.exactKey(row.values as Buffer[]), row]));
    const keys = sound.map((row) => maker.keyOf(row) as Key);
    for await (const group of reader.byKeys(session, keys, budget.bytes)) {
      for (const { cells } of group) {
        const [row, stored] = [byKey.get(upserter.exactKey(cells)), cells[at]];
        if (row && Buffer.isBuffer(stored)) await compare(row, stored);
      }
    }
  };
}
