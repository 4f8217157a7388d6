/** The job file or plan file that a command was given. Its parser is loaded only now, so that other commands start without it. */
import { usage } from '../errors.js';
import type { SettingsFile } from '../files/settings-file.js';
import { flagName } from '../plan/options/command-line.js';
import type { Call } from './command.js';

/** A pipe can be read only once. */
const opened = new WeakMap<Call, Promise<SettingsFile>>();

export async function givenFile(call: Call, kind: string): Promise<SettingsFile> {
  const path = call.given.file as string;
  // It may hold a password, so it is not repeated.
  if (/^[a-z][a-z0-9+]+:\/\//i.test(path))
    throw usage(`A URL was given in place of a ${kind}. To name a database, use --url. See --help.`);
  const { readSettingsFile } = await import('../files/settings-file.js');
  if (!opened.has(call)) opened.set(call, readSettingsFile(path, kind));
  return opened.get(call) as Promise<SettingsFile>;
}

/** For a command that takes either kind. */
export const isPlanFile = async (call: Call): Promise<boolean> =>
  call.given.file !== undefined && (await givenFile(call, 'job file')).has('convert');

/** The plan, with these options of the command's. Any other that was given is refused, since the plan says the rest. */
export async function planOptions<Options>(call: Call, { shape }: { shape: object }): Promise<Options> {
  const path = call.given.file as string;
  const stray = Object.keys(call.options<object>()).find((name) => !(name in shape));
  if (stray) throw usage(`--${flagName(stray, {})} does not go with a plan file.`);
  const file = await givenFile(call, 'plan file');
  if (file.has('source') && !file.has('convert'))
    throw usage(`${path} is a job file, and this command takes a plan file.`);
  const { planIn } = await import('../plan-file/schema.js');
  const plan = planIn(file, path);
  return {
    ...('workers' in shape ? await call.runOptions<object>() : call.ledgerOptions<object>()),
    ...plan,
  } as Options;
}

/** For a command that takes a job's number or a plan file. */
export function requireJob({ given }: Call, others = ''): void {
  if (given.job === undefined) throw usage(`Name a job with --job, or a plan file${others}.`);
}
