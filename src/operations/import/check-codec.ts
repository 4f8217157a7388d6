/** Hex and base32 are valid base64 too, and UUIDs are base64url, so a file in one of them would decode to other bytes with no fault. */
import { fresh } from '../../codec/memory.js';
import { ColcodecError } from '../../errors.js';
import type { RecordSource } from '../../files/source.js';
import { isEncodedInFiles } from '../../values/to-field.js';

const SAMPLE = { rows: 1000, bytes: 2 ** 20 };
const HEAD = 256;

/** Among `enough` digits of real base64, all but a few columns in a million have one that `fits` does not. */
const LOOKALIKES = [
  { flags: '--codec hex --repair prefix', fits: /^[0\\]x([\da-f]{2})*$/i, enough: 4 },
  { flags: '--codec uuid', fits: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i, enough: 1 },
  { flags: '--codec hex', fits: /^(([\da-f]{2})+|([\dA-F]{2})+)$/, enough: 8 },
  { flags: '--codec base32', fits: /^(?=(.{8})+$)[A-Z2-7]+=*$/, enough: 16 },
];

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
