import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ColcodecError } from '../errors.js';
import { causeOf } from './failure.js';

/** Fills `into` from a file, as far as that goes. */
export function readAt(fd: number, position: number, into: Buffer): Buffer {
  let filled = 0;
  for (let count = 1; count > 0 && filled < into.length; filled += count)
    count = readSync(fd, into, filled, into.length - filled, position + filled);
  return into.subarray(0, filled);
}

function inTemporaryFolder<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const message = `Cannot write a temporary file in ${tmpdir()}: ${causeOf(error)}. Set TMPDIR to another folder.`;
    throw new ColcodecError('FILE', message);
  }
}

/** Room on disk for what would otherwise grow in memory. The file has no name, so not even a kill leaves it behind. */
export class Scratch {
  size = 0;
  private readonly fd = inTemporaryFolder(() => {
    const path = join(tmpdir(), `colcodec-${randomUUID()}`);
    const fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    return fd;
  });

  write(bytes: Buffer, position = this.size): void {
    inTemporaryFolder(() => {
      for (let at = 0; at < bytes.length;)
        at += writeSync(this.fd, bytes, at, bytes.length - at, position + at);
    });
    this.size = Math.max(this.size, position + bytes.length);
  }

  read(position: number, into: Buffer): Buffer {
    return readAt(this.fd, position, into);
  }

  close(): void {
    closeSync(this.fd);
  }
}
