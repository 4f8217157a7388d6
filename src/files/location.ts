import { resolve } from 'node:path';
import { usage } from '../errors.js';
import { Template } from './folder/template.js';

export const FORMATS = ['csv', 'tsv', 'jsonl'] as const;
export type Format = (typeof FORMATS)[number];

/** The path of standard input or output. */
export const STANDARD_STREAM = '-';

/** One file that holds rows. */
export interface RowFile {
  path: string;
  format: Format;
  gzip: boolean;
}

const ENDING = /(?:\.(csv|tsv|jsonl|ndjson))?(\.gz)?$/;

/** What `--to` or `--from` names: a file of rows, or a file for each cell. */
export function locate(path: string, format: Format | undefined): RowFile | Template {
  if (Template.isOne(path)) {
    if (format) throw usage('--format is for a file of rows, and this path names a file for each cell.');
    return new Template(path);
  }
  const [, ending, gzip] = ENDING.exec(path.toLowerCase()) as RegExpExecArray;
  const chosen = format ?? (ending === 'ndjson' ? 'jsonl' : (ending as Format | undefined));
  if (chosen) return { path, format: chosen, gzip: gzip !== undefined };
  throw usage(
    path === STANDARD_STREAM
      ? 'With - for a path, give --format csv, tsv or jsonl.'
      : `${path} does not end in .csv, .tsv or .jsonl, and has no placeholder as in out/{id}.{ext}. Change the path, or give --format.`,
  );
}

/** The path as it would be given from any folder. */
export const absolute = (path: string): string => (path === STANDARD_STREAM ? path : resolve(path));
