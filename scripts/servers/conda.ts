/** Servers of other releases than the installed ones, as conda-forge builds them. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram } from './binaries.js';

const PROGRAMS = { postgresql: 'postgres', 'mysql-server': 'mysqld' };

/** The server's program. It is kept outside the checkout, where the account that runs it can read it. */
export function condaServer(name: keyof typeof PROGRAMS, release: string): string {
  const folder = join(tmpdir(), `colcodec-binaries-${process.getuid?.()}-${name}-${release}`);
  mkdirSync(folder, { recursive: true });
  if (statSync(folder).uid !== process.getuid?.()) throw new Error(`${folder} is another user's.`);
  const [prefix, ready] = [join(folder, 'prefix'), join(folder, 'ready')];
  if (!existsSync(ready)) {
    const micromamba = findProgram('micromamba');
    if (!micromamba) throw new Error(`Put micromamba on the PATH: it installs ${name} ${release}.`);
    console.log(`Installing ${name} ${release}...`);
    rmSync(prefix, { recursive: true, force: true });
    // The builds of PostgreSQL 12 do not bring the time zone files that they read.
    const from = ['--override-channels', '--channel', 'conda-forge', `${name}=${release}`, 'tzdata'];
    execFileSync(micromamba, ['create', '--yes', '--quiet', '--prefix', prefix, ...from], {
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    writeFileSync(ready, '');
  }
  return join(prefix, 'bin', PROGRAMS[name]);
}
