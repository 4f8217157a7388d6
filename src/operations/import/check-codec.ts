/** Hex and base32 are valid base64 too, and UUIDs are base64url, so a file in one of them would decode to other bytes with no fault. */
import { CODECS, NARROWEST_FIRST } from '../../codec/codecs.js';
import { fresh } from '../../codec/memory.js';
import { ColcodecError } from '../../errors.js';
import type { RecordSource } from '../../files/source.js';
import { isEncodedInFiles } from '../../values/to-field.js';

const SAMPLE = { rows: 1000, bytes: 2 ** 20 };
const HEAD = 256;

const LOOKALIKES = NARROWEST_FIRST.flatMap((codec) =>
  (CODECS[codec].appearance.likeBase64 ?? []).map((form) => ({
    ...form,
    flags: `--codec ${codec}${form.repair ? ` --repair ${form.repair}` : ''}`,
  })),
);

/** For a file of rows whose codec the user has not named. */
export async function checkLooksLikeBase64(source: RecordSource): Promise<void> {
  if (!source.columns.some(isEncodedInFiles)) return;
  const { records } = await source.page(source.start, SAMPLE, fresh);
  for (const [i, column] of source.columns.entries()) {
    if (!isEncodedInFiles(column)) continue;
    const texts = records.flatMap(({ fields }) => fields[i]?.toString('latin1', 0, HEAD) || []);
    // Zero bytes are common, and their base64 fits anything.
    const digits = texts.join('').replace(/AA+/g, '').length;
    const found = LOOKALIKES.find(
      ({ fits, enough }) => digits >= enough && texts.every((text) => fits.test(text)),
    );
    if (found) {
      throw new ColcodecError(
        'BAD_FILE',
        `The values of ${column.name} do not look like base64. Add ${found.flags}; or, if base64 is what they are, --codec base64.`,
      );
    }
  }
}
