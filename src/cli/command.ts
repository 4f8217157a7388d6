import { setTimeout as delay } from 'node:timers/promises';
import type { Knex } from 'knex';
import { connect, findKnexfile, type Connection } from '../db/connect.js';
import { onSide } from '../db/connection/failure.js';
import type { AskPassword } from '../db/connection/log-in.js';
import { isEmbedded } from '../db/knex-instance.js';
import { ColcodecError, usage } from '../errors.js';
import type { FlagTable } from './flags.js';
import { localiser } from './localise.js';
import type { Output } from './output.js';
import { askPassword } from './password-prompt.js';
import { containStrayOutput, exitOnceFlushed } from './stray-output.js';

type Options = Record<string, unknown>;

export interface Command {
  /** With its positional arguments, as yargs writes them. */
  usage: string;
  summary: string;
  /** For a positional argument that may be of several kinds. */
  fileHelp?: string;
  flags: FlagTable;
  examples: string[];
  run(call: Call): Promise<void>;
}

function connectionOf({ url, knexfile, env }: { url?: string; knexfile?: string; env?: string }): Connection {
  if (url !== undefined && (knexfile ?? env) !== undefined)
    throw usage('Give --url, or --knexfile and --env, but not both.');
  const chosen = url ?? ((knexfile ?? env) === undefined ? process.env.DATABASE_URL || undefined : undefined);
  if (chosen !== undefined) return chosen;
  const file = knexfile ?? findKnexfile(process.cwd());
  if (file === undefined)
    throw usage('No database is named. Give --url, set DATABASE_URL, or use --knexfile.');
  return { knexfile: file, env };
}

const LONGEST_GOODBYE_MS = 1000;

/** A server that has stopped answering is not waited for. An embedded database is, since it has files to write. */
function disconnect(knex: Knex): Promise<unknown> {
  const closed = knex.destroy();
  return isEmbedded(knex) ? closed : Promise.race([closed, delay(LONGEST_GOODBYE_MS, 0, { ref: false })]);
}

/** One run of a command: its options, its output, and the connections that it has opened. */
export class Call {
  private readonly opened = new Map<string, Promise<Knex>>();

  constructor(
    readonly given: Options,
    readonly output: Output,
  ) {
    output.localise = localiser(given);
  }

  /** The same connection gives the same instance, which an embedded database needs. Errors name the `side`. */
  open(connection: Connection = connectionOf(this.given), side?: string): Promise<Knex> {
    containStrayOutput(this.output.json);
    if (this.opened.size === 0) process.on('uncaughtException', (error) => this.crash(error));
    const id = JSON.stringify(connection);
    const knex = this.opened.get(id) ?? connect(connection, this.promptFor(side));
    this.opened.set(id, knex);
    return knex.catch((error: unknown) => {
      throw side !== undefined && error instanceof ColcodecError ? onSide(error, side) : error;
    });
  }

  /** The flags as library options, which the library checks. `except` names those that are the command's own. */
  options<T>(...except: string[]): T {
    const own = ['url', 'knexfile', 'env', 'replicas', 'file', ...except];
    return Object.fromEntries(Object.entries(this.given).filter(([name]) => !own.includes(name))) as T;
  }

  /** As `options`, with what an operation on the ledger alone also takes. */
  ledgerOptions<T>(...except: string[]): T {
    const { onNotice, signal } = this.output.hooks;
    return { ...this.options<object>(...except), onNotice, signal } as T;
  }

  /** As `options`, with what an operation that walks rows also takes. */
  async runOptions<T>(...except: string[]): Promise<T> {
    const urls = (this.given.replicas ?? []) as string[];
    const replicas = await Promise.all(urls.map((url, i) => this.open(url, `replica ${i + 1}`)));
    return { ...this.options<object>(...except), ...this.output.hooks, replicas } as T;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.opened.values()].map(async (knex) => disconnect(await knex)));
    // A knexfile may have left a timer or a socket open, and so may a server that does not answer.
    setTimeout(exitOnceFlushed, 500).unref();
  }

  private promptFor(side = 'the database'): AskPassword | undefined {
    if (this.output.json || !process.stdin.isTTY || !process.stderr.isTTY) return undefined;
    return () => askPassword(`Password for ${side}: `);
  }

  /** Node's own report would break JSON Lines, and quote a line of the knexfile. */
  private crash(error: unknown): void {
    this.output.fail(error);
    process.exit();
  }
}

/** What a summary starts with when its command did not get to the end. `then` says what happens next. */
export function earlyEnd(status: string, then?: string | false): string[] {
  const heading =
    status === 'stopped' ? 'Stopped at --max-runtime.' : status === 'interrupted' && 'Interrupted.';
  return heading ? [then ? `${heading} ${then}` : heading] : [];
}
