import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { resolve as resolvePath } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CLI = fileURLToPath(new URL('../dist/src/cli/main.js', import.meta.url));

export interface CliResult {
  /** Null if a signal ended it. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export function startProcess(
  program: string,
  args: string[],
  options: SpawnOptions = {},
): { child: ChildProcess; ended: Promise<CliResult> } {
  // A DATABASE_URL of the developer's must never reach a command under test.
  const child = spawn(program, args, {
    ...options,
    env: { ...process.env, DATABASE_URL: '', ...options.env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    child[name]?.setEncoding('utf8').on('data', (text: string) => (output[name] += text));
  return {
    child,
    ended: new Promise((resolve, reject) =>
      child.on('error', reject).on('close', (code) => resolve({ code, ...output })),
    ),
  };
}

/** Starts the built CLI: this checkout's, or that of the checkout in the folder `build`. */
export function startCli(
  args: string[],
  { build, ...options }: SpawnOptions & { build?: string } = {},
): ReturnType<typeof startProcess> {
  const program = build === undefined ? CLI : resolvePath(build, 'dist/src/cli/main.js');
  return startProcess(process.execPath, [program, ...args], options);
}
