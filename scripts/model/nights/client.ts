/** A session of the server's own client program. The judge reads through these, and so shares no code with the copy. */
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { dirname } from 'node:path';
import { findIn, findProgram } from '../../servers/binaries.js';
import type { Family, TestServer } from '../../servers/server.js';

export type Server = Pick<TestServer, 'family' | 'url' | 'binary'>;

const PROGRAMS: Record<Family, string[]> = { mariadb: ['mariadb', 'mysql'], postgres: ['psql'] };

/** A last statement, and what both programs print for it. */
const END = { statement: "SELECT 'end' AS end_of_output", output: 'end_of_output\nend\n' };

/** The client that came with the server, or else the installed one. */
export function findClient({ family, binary }: Server): string | undefined {
  const beside = binary ? findIn([dirname(binary)], ...PROGRAMS[family]) : undefined;
  return beside ?? PROGRAMS[family].map(findProgram).find(Boolean);
}

/** Both programs then print a header and rows with tabs between values, show times in UTC, and end at an error. */
function startClient(server: Server, url: string): ChildProcessWithoutNullStreams {
  const program = findClient(server);
  if (!program) throw new Error(`Put ${PROGRAMS[server.family].join(' or ')} on the PATH.`);
  const parts = new URL(url);
  const [user, password] = [parts.username, parts.password].map(decodeURIComponent);
  if (server.family === 'postgres') {
    const format = ['--no-align', '--field-separator=\t', '--pset=footer=off', '--pset=null=NULL'];
    return spawn(program, ['--no-psqlrc', '--quiet', '--set=ON_ERROR_STOP=1', ...format, url], {
      env: { ...process.env, PGTZ: 'UTC', PGDATESTYLE: 'ISO', PGCLIENTENCODING: 'UTF8' },
    });
  }
  const args = [
    ...['--no-defaults', '--batch', '--unbuffered', '--default-character-set=utf8mb4'],
    "--init-command=SET time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES'",
    ...['--protocol=tcp', `--host=${parts.hostname}`, `--port=${parts.port || 3306}`, `--user=${user}`],
    parts.pathname.slice(1),
  ];
  return spawn(program, args, { env: { ...process.env, MYSQL_PWD: password } });
}

export class Client {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly ended: Promise<void>;
  private output = '';
  private errors = '';
  private hasEnded = false;
  private wake = (): void => undefined;

  /** `url` names a database on `server`. */
  constructor(server: Server, url: string) {
    this.child = startClient(server, url);
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => {
      this.output += text;
      this.wake();
    });
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => (this.errors += text));
    for (const emitter of [this.child, this.child.stdin])
      emitter.on('error', (error: Error) => (this.errors += `\n${error.message}`));
    this.ended = new Promise((resolve) =>
      this.child.on('close', () => {
        this.hasEnded = true;
        this.wake();
        resolve();
      }),
    );
  }

  /** Runs the statements, and gives the lines that they print. A call must end before the next begins. */
  async run(statements: string[]): Promise<string[]> {
    this.output = '';
    this.child.stdin.write([...statements, END.statement].map((statement) => `${statement};\n`).join(''));
    while (!this.output.endsWith(END.output)) {
      if (this.hasEnded) throw new Error(`${this.child.spawnfile} ended: ${this.errors.trim()}`);
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return this.output.slice(0, -END.output.length).split('\n').slice(0, -1);
  }

  close(): Promise<void> {
    this.child.kill();
    return this.ended;
  }
}
