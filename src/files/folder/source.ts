import { createHash } from 'node:crypto';
import { lstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MAX_CELL_BYTES, type Budget } from '../../db/cells.js';
import type { Column } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { tooLarge } from '../../values/fit.js';
import { causeOf, onFiles } from '../failure.js';
import { Scratch } from '../scratch.js';
import type { Note, Place, RecordPage, RecordSource, SourceRecord } from '../source.js';
import { Claims } from './claims.js';
import type { Template } from './template.js';
import { walk } from './walk.js';

export interface FolderOptions {
  /** The column of each of the template's placeholders. */
  placeholders: Column[];
  key: Column[];
  /** Takes the files' bytes. */
  column: Column;
  /** Equal for two spellings of one key, such as 7 and 007. Undefined for a key that is not valid. */
  identify(key: Buffer[]): string | undefined;
  note: Note;
  signal?: AbortSignal;
}

/** A file's path below the root, its size, or -1 if it is not a plain file, and when it last changed. */
type Listed = [path: string, size: number, changed: number];

const LISTING_WINDOW = 2 ** 16;

/** The files that fit a template, as records of a key and a cell. Their list is kept on disk. */
export class FolderSource implements RecordSource {
  readonly columns: Column[];
  readonly start: Place = { offset: 0, line: 0 };
  digest = '';
  count = 0;
  private readonly listing = new Scratch();
  /** The keys that more than one file has. */
  private readonly contested = new Claims();
  private readonly readPath: ReturnType<Template['reader']>;

  private constructor(
    private readonly template: Template,
    private readonly options: FolderOptions,
  ) {
    this.columns = [...options.key, options.column];
    this.readPath = template.reader(options.placeholders.map(({ family }) => family === 'integer'));
  }

  static async open(template: Template, options: FolderOptions): Promise<FolderSource> {
    const [source, claims] = [new FolderSource(template, options), new Claims()];
    try {
      await onFiles('BAD_FILE', `read the folder ${template.root}`, () => source.list(claims));
      return source;
    } catch (error) {
      source.close();
      throw error;
    } finally {
      claims.close();
    }
  }

  async page(place: Place, budget: Budget): Promise<RecordPage> {
    const lines = this.listing
      .read(place.offset, Buffer.allocUnsafe(LISTING_WINDOW))
      .toString()
      .split('\n')
      .slice(0, -1);
    const records: SourceRecord[] = [];
    let [{ offset }, bytes] = [place, 0];
    for (const line of lines) {
      const [path, size] = JSON.parse(line) as Listed;
      if (records.length === budget.rows || (records.length > 0 && bytes + size > budget.bytes)) break;
      records.push(await this.read(path, size));
      bytes += Math.max(size, 0);
      offset += Buffer.byteLength(line) + 1;
    }
    return { records, next: { offset, line: 0 }, last: offset === this.listing.size, bytes };
  }

  close(): void {
    this.listing.close();
    this.contested.close();
  }

  private async list(claims: Claims): Promise<void> {
    const { template, options } = this;
    const hash = createHash('sha1');
    let others = 0;
    for await (const path of walk(template)) {
      options.signal?.throwIfAborted();
      const key = this.keyOf(path);
      if (!key) {
        others++;
        continue;
      }
      const id = key === 'ambiguous' ? undefined : options.identify(key);
      if (id !== undefined && claims.claim(id, path) !== path) this.contested.claim(id, path);
      const entry = lstatSync(join(template.root, path), { throwIfNoEntry: false });
      const listed: Listed = [path, entry?.isFile() ? entry.size : -1, entry?.mtimeMs ?? 0];
      const line = Buffer.from(`${JSON.stringify(listed)}\n`);
      this.listing.write(line);
      hash.update(line);
      this.count++;
    }
    if (this.count === 0) throw new ColcodecError('BAD_FILE', `No file fits ${template.path}.`);
    if (others > 0)
      options.note(
        'others',
        `Passed over, for not fitting ${template.path}: ${others} of the folder's entries.`,
      );
    this.digest = hash.digest('hex');
  }

  private keyOf(path: string): Buffer[] | 'ambiguous' | undefined {
    const { key, placeholders } = this.options;
    const values = this.readPath(path);
    return Array.isArray(values)
      ? key.map((column) => Buffer.from(values[placeholders.indexOf(column)]))
      : values;
  }

  private async read(path: string, size: number): Promise<SourceRecord> {
    const file = join(this.template.root, path);
    const key = this.keyOf(path);
    const reject = (fault: Problem): SourceRecord => ({ file, fields: Array.isArray(key) ? key : [], fault });
    if (!Array.isArray(key))
      return reject({ code: 'AMBIGUOUS', message: 'the name fits the template in more than one way' });
    const id = this.options.identify(key);
    if (id !== undefined && this.contested.ownerOf(id))
      return reject({ code: 'AMBIGUOUS', message: 'another file has the same key, so neither is taken' });
    if (size < 0)
      return reject({ code: 'BAD_FILE', message: 'it is not a plain file; links are not followed' });
    if (size > MAX_CELL_BYTES) return reject(tooLarge(size));
    return readFile(file).then(
      (bytes) => ({ file, fields: [...key, bytes] }),
      (error: unknown) => reject({ code: 'BAD_FILE', message: `it cannot be read: ${causeOf(error)}` }),
    );
  }
}
