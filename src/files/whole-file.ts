/** A file is written under a temporary name, flushed, and only then given its own. */
import { randomBytes } from 'node:crypto';
import type { Stats } from 'node:fs';
import { access, constants, link, lstat, mkdir, opendir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { errnoOf } from './failure.js';

/** In a container, every run may have the same process id. */
const RUN = randomBytes(4).toString('hex');
const TEMPORARY = /^\.colcodec-(\d+)-([0-9a-f]{8})-\d+\.tmp$/;
let made = 0;

export const temporaryIn = (folder: string): string =>
  join(folder, `.colcodec-${process.pid}-${RUN}-${made++}.tmp`);

function isAbandoned(name: string): boolean {
  const match = TEMPORARY.exec(name);
  if (!match) return false;
  if (Number(match[1]) === process.pid) return match[2] !== RUN;
  try {
    return !process.kill(Number(match[1]), 0);
  } catch (error) {
    return errnoOf(error) === 'ESRCH';
  }
}

/** Makes the folder if it is missing, and clears it of the temporary files of runs that were killed. */
export async function prepareFolder(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  await access(folder, constants.W_OK);
  for await (const { name } of await opendir(folder))
    if (isAbandoned(name)) await rm(join(folder, name)).catch(() => {});
}

/** What has this name, if anything does. A link is not followed. */
export function entryAt(path: string): Promise<Stats | undefined> {
  return lstat(path).catch((error: unknown) =>
    errnoOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
  );
}

/** A file that replaces another is no more open to others than that was. */
export const modeAfter = (replaced: Stats | undefined): number =>
  replaced?.isFile() ? replaced.mode & 0o777 : 0o666;

/** Returns false if the name is taken and may not be. The caller removes the temporary file, if it is still there. */
export async function publish(
  temporary: string,
  path: string,
  mode: { overwrite: boolean },
): Promise<boolean> {
  if (!mode.overwrite) {
    try {
      // Unlike a rename, this cannot replace a file that has just appeared.
      await link(temporary, path);
      return true;
    } catch {
      // Some file systems have no hard links.
      if (await entryAt(path)) return false;
    }
  }
  await rename(temporary, path);
  return true;
}
