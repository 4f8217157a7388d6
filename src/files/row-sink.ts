import { once } from 'node:events';
import { createReadStream, createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { PassThrough, pipeline as chain } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { ColcodecError } from '../errors.js';
import { onFiles } from './failure.js';
import { STANDARD_STREAM, type RowFile } from './location.js';
import { entryAt, modeAfter, prepareFolder, publish, temporaryIn } from './whole-file.js';

/** Lets the disk work while the next batch is read. */
const AHEAD_BYTES = 4 * 2 ** 20;

const taken = (path: string): ColcodecError =>
  new ColcodecError(
    'TARGET_NOT_EMPTY',
    `${path} exists, and holds something else. Name another file, or add --overwrite.`,
  );

async function writeWhole(
  data: PassThrough,
  { path, gzip }: RowFile,
  mode: number,
  overwrite: boolean,
): Promise<void> {
  const temporary = temporaryIn(dirname(path));
  const file = createWriteStream(temporary, { flags: 'wx', mode, flush: true });
  const closed = new Promise<void>((resolve) => file.once('close', resolve));
  try {
    await (gzip ? pipeline(data, createGzip(), file) : pipeline(data, file));
    if (!(await publish(temporary, path, { overwrite }))) throw taken(path);
  } finally {
    await closed;
    await rm(temporary, { force: true });
  }
}

/** Refuses at the first byte that differs. */
async function compare(data: AsyncIterable<Buffer>, { path, gzip }: RowFile): Promise<void> {
  const file = createReadStream(path);
  const chunks: AsyncIterator<Buffer> = (gzip ? chain(file, createGunzip(), () => {}) : file)[
    Symbol.asyncIterator
  ]();
  const next = async (): Promise<Buffer | undefined> =>
    (await chunks.next().catch(() => Promise.reject(taken(path)))).value as Buffer | undefined;
  try {
    let there = await next();
    for await (let here of data) {
      while (here.length > 0) {
        const length = Math.min(here.length, there?.length ?? 0);
        if (!there || here.compare(there, 0, length, 0, length) !== 0) throw taken(path);
        here = here.subarray(length);
        there = there.length > length ? there.subarray(length) : await next();
      }
    }
    if (there) throw taken(path);
  } finally {
    file.destroy();
  }
}

/** Where an export's rows go: standard output, a file that appears whole, or a comparison with the file that is there. */
export class RowSink {
  private readonly data = new PassThrough({ writableHighWaterMark: AHEAD_BYTES });
  private readonly consumed: Promise<void>;

  private constructor(
    name: string,
    consume: (data: PassThrough) => Promise<void>,
    /** The file exists, and is only compared. */
    readonly compares = false,
  ) {
    this.consumed = onFiles('FILE', `write ${name}`, () => consume(this.data.on('error', () => {})));
    this.consumed.catch((error: Error) => this.data.destroy(error));
  }

  static async open(file: RowFile, { overwrite }: { overwrite: boolean }): Promise<RowSink> {
    const { path } = file;
    if (path === STANDARD_STREAM)
      return new RowSink('to standard output', (data) => pipeline(data, process.stdout, { end: false }));
    return onFiles('BAD_FILE', `write ${path}`, async () => {
      const existing = await entryAt(path);
      if (existing && !existing.isFile() && !existing.isSymbolicLink())
        throw new ColcodecError(
          'BAD_FILE',
          `${path} is not a plain file. To write to a pipe, use --to - with --format.`,
        );
      if (existing && !overwrite) return new RowSink(path, (data) => compare(data, file), true);
      await prepareFolder(dirname(path));
      return new RowSink(path, (data) => writeWhole(data, file, modeAfter(existing), overwrite));
    });
  }

  async write(bytes: Buffer): Promise<void> {
    if (this.data.destroyed) await this.consumed;
    if (!this.data.write(bytes)) await once(this.data, 'drain').catch(() => this.consumed);
  }

  finish(): Promise<void> {
    this.data.end();
    return this.consumed;
  }

  /** Before `finish`, this leaves no file. */
  async close(): Promise<void> {
    this.data.destroy();
    await this.consumed.catch(() => {});
  }
}
