/** The flags that `export` and `import` share. */
import { FORMATS } from '../files/location.js';
import { CODING, grouped, PACING, text, type Flags } from './flags.js';

export const FORMAT = text('The format of a file of rows', {
  choices: FORMATS,
  defaultDescription: "by the path's ending",
});

export const FILE_CODING: Flags = {
  codec: {
    ...CODING.codec,
    describe: 'The encoding of binary columns in a file of rows, or of a column whose cells are files',
  },
  wrap: { ...CODING.wrap, defaultDescription: '76 for base64 in a column, else 0' },
  ...grouped('Codec:', {
    pad: CODING.pad,
    lower: CODING.lower,
    strict: CODING.strict,
    repair: CODING.repair,
  }),
};

export const FILE_PACING: Flags = {
  ...PACING,
  workers: {
    ...PACING.workers,
    describe: 'Has no effect: the rows of a file go in order, a batch at a time',
    defaultDescription: undefined,
  },
};
