import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jobConflict } from '../../errors.js';

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/**
 * Two processes in one PGlite directory would corrupt it. Each leaves its mark beside the directory and then looks
 * for others, so of two that start together at most one goes on. A dead process's mark does not count.
 */
export function claimDirectory(directory: string): void {
  const marks = `${directory}.lock`;
  const mine = join(marks, String(process.pid));
  mkdirSync(marks, { recursive: true });
  writeFileSync(mine, '');
  process.once('exit', () => rmSync(mine, { force: true }));
  for (const pid of readdirSync(marks).map(Number)) {
    if (pid === process.pid || !(pid > 0)) continue;
    if (isAlive(pid)) {
      throw jobConflict(`Process ${pid} has the embedded database ${directory} open. Wait for it to end.`);
    }
    rmSync(join(marks, String(pid)), { force: true });
  }
}
