import { createReadStream } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline, type Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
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

/** Flushing as it goes leaves little to wait for at the end. */
const FLUSH_EVERY_BYTES = 32 * 2 ** 20;

async function wholeFile({ path, gzip }: RowFile, mode: number, overwrite: boolean): Promise<RowSink> {
  const temporary = temporaryIn(dirname(path));
  const file = await open(temporary, 'wx', mode);
  const compressed: Buffer[] = [];
  const compressor = gzip
    ? createGzip({ chunkSize: 2 ** 18 }).on('data', (chunk: Buffer) => compressed.push(chunk))
    : undefined;
  let [unflushed, flushing] = [0, Promise.resolve()];

  async function append(pieces: Buffer[]): Promise<void> {
    for (const bytes of pieces) {
      for (let at = 0; at < bytes.length;) at += (await file.write(bytes, at)).bytesWritten;
      if ((unflushed += bytes.length) < FLUSH_EVERY_BYTES) continue;
      await flushing;
      [unflushed, flushing] = [0, file.datasync()];
      // A failure is thrown where this is next waited for.
      flushing.catch(() => {});
    }
  }

  return {
    compares: false,
    write: (bytes) =>
      onFiles('FILE', `write ${path}`, async () => {
        if (compressor) await writeTo(compressor, bytes);
        await append(compressor ? compressed.splice(0) : [bytes]);
      }),
    finish: () =>
      onFiles('FILE', `write ${path}`, async () => {
        if (compressor) await finished(compressor.end());
        await append(compressed);
        await flushing;
        await file.sync();
        await file.close();
        if (!(await publish(temporary, path, { overwrite }))) throw taken(path);
      }),
    async close() {
      compressor?.destroy();
      await file.close();
      await rm(temporary, { force: true });
    },
  };
}

/** Refuses at the first byte that differs. */
function comparison({ path, gzip }: RowFile): RowSink {
  const file = createReadStream(path, { highWaterMark: 2 ** 20 }).on('error', () => {});
  const chunks: AsyncIterator<Buffer> = (gzip ? pipeline(file, createGunzip(), () => {}) : file)[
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
