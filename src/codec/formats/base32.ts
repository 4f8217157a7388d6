/** RFC 4648, section 6. */
import { alphabet, blockCodec } from '../blocks.js';
import type { Codec } from '../codec.js';

const plain = blockCodec(alphabet('ABCDEFGHIJKLMNOPQRSTUVWXYZ234567', 8));

export const base32: Codec = {
  ...plain,
  letterCase: 'upper',
  repairs: [...plain.repairs, 'case'],
  appearance: {
    characters: 32,
    start: /^([A-Z2-7=\r\n]+|[a-z2-7=\r\n]+)$/,
    random: { classes: [/[a-z]/i, /[2-7]/], distinct: 20 },
    likeBase64: [{ fits: /^(?=(.{8})+$)[A-Z2-7]+=*$/, enough: 16 }],
  },
};
