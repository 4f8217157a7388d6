import { createReadStream, createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline as chain, type Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { ColcodecError } from '../errors.js';
import { onFiles } from './failure.js';
import { STANDARD_STREAM, type RowFile } from './location.js';
import { entryAt, modeAfter, prepareFolder, publish, temporaryIn } from './whole-file.js';

/** Where an export's rows go: standard output, a file that appears whole, or a comparison with the file that is there. */
export interface RowSink {
  /** The file exists, and is only compared. */
  compares: boolean;
  /** Once this is done, the bytes may be changed. */
  write(bytes: Buffer): Promise<void>;
  finish(): Promise<void>;
  /** Without `finish`, this leaves no file. */
  close(): Promise<void>;
}

const taken = (path: string): ColcodecError =>
  new ColcodecError(
    'TARGET_NOT_EMPTY',
    `${path} exists, and holds something else. Name another file, or add --overwrite.`,
  );

const writeTo = (stream: Writable, bytes: Buffer): Promise<void> =>
  new Promise((resolve, reject) => stream.write(bytes, (error) => (error ? reject(error) : resolve())));

function wholeFile({ path, gzip }: RowFile, mode: number, overwrite: boolean): RowSink {
  const temporary = temporaryIn(dirname(path));
  const file = createWriteStream(temporary, { flags: 'wx', mode, flush: true });
  const closed = new Promise<void>((resolve) => file.once('close', resolve));
  const compressor = gzip ? createGzip({ chunkSize: 2 ** 18 }) : undefined;
  const ended = compressor ? pipeline(compressor, file) : finished(file);
  // A compressor never answers a write that was waiting when the file failed.
  let fail: (error: unknown) => void = () => {};
  let failure: unknown;
  ended.catch((error: unknown) => fail((failure = error)));
  const writing = (work: () => Promise<void>): Promise<void> => onFiles('FILE', `write ${path}`, work);
  return {
    compares: false,
    write: (bytes) =>
      writing(
        () =>
          new Promise((resolve, reject) => {
            fail = reject;
            if (failure) reject(failure);
            else writeTo(compressor ?? file, bytes).then(resolve, () => {});
          }),
      ),
    finish: () =>
      writing(async () => {
        (compressor ?? file).end();
        await ended;
        if (!(await publish(temporary, path, { overwrite }))) throw taken(path);
      }),
    async close() {
      file.destroy();
      await closed;
      await rm(temporary, { force: true });
    },
  };
}

/** Refuses at the first byte that differs. */
function comparison({ path, gzip }: RowFile): RowSink {
  const file = createReadStream(path, { highWaterMark: 2 ** 20 }).on('error', () => {});
  const chunks: AsyncIterator<Buffer> = (gzip ? chain(file, createGunzip(), () => {}) : file)[
    Symbol.asyncIterator
  ]();
  const next = async (): Promise<Buffer | undefined> =>
    (await chunks.next().catch(() => Promise.reject(taken(path)))).value as Buffer | undefined;
  let rest: Buffer | undefined;
  return {
    compares: true,
    async write(bytes) {
      for (let at = 0; at < bytes.length;) {
        const there = rest ?? (await next());
        const length = Math.min(bytes.length - at, there?.length ?? 0);
        if (!there || bytes.compare(there, 0, length, at, at + length) !== 0) throw taken(path);
        at += length;
        rest = length < there.length ? there.subarray(length) : undefined;
      }
    },
    async finish() {
      if (rest ?? (await next())) throw taken(path);
    },
    close: async () => void file.destroy(),
  };
}

export async function openRowSink(file: RowFile, { overwrite }: { overwrite: boolean }): Promise<RowSink> {
  const { path } = file;
  if (path === STANDARD_STREAM) {
    const write = (bytes: Buffer): Promise<void> =>
      onFiles('FILE', 'write to standard output', () => writeTo(process.stdout, bytes));
    return { compares: false, write, finish: async () => {}, close: async () => {} };
  }
  return onFiles('BAD_FILE', `write ${path}`, async () => {
    const existing = await entryAt(path);
    if (existing && !existing.isFile() && !existing.isSymbolicLink())
      throw new ColcodecError(
        'BAD_FILE',
        `${path} is not a plain file. To write to a pipe, use --to - with --format.`,
      );
    if (existing && !overwrite) return comparison(file);
    await prepareFolder(dirname(path));
    return wholeFile(file, modeAfter(existing), overwrite);
  });
}
