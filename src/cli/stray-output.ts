/** Drivers, knexfiles and Node itself print too. This keeps them out of the results, and out of JSON Lines. */
import { Console } from 'node:console';

type Write = (text: string | Uint8Array, ...rest: unknown[]) => boolean;

let contained = false;

export function containStrayOutput(json: boolean): void {
  if (contained) return;
  contained = true;
  // These are for colcodec's developers, such as pg's about its reading of ~/.pgpass.
  process.noDeprecation = true;
  globalThis.console = new Console(process.stderr);
  if (!json) return;

  const write = process.stderr.write.bind(process.stderr) as Write;
  const asJsonLines: Write = (chunk, ...rest) => {
    const text = typeof chunk === 'string' ? chunk : Buffer.from(chunk).toString();
    if (text === '' || (text.startsWith('{"') && isJsonLines(text))) return write(chunk, ...rest);
    const line = JSON.stringify({ level: 'info', code: 'DRIVER', message: text.trim() });
    return write(`${line}\n`, ...rest.filter((each) => typeof each === 'function'));
  };
  process.stderr.write = asJsonLines as typeof process.stderr.write;
}

function isJsonLines(text: string): boolean {
  try {
    for (const line of text.trimEnd().split('\n')) JSON.parse(line);
    return text.endsWith('\n');
  } catch {
    return false;
  }
}

export function exitOnceFlushed(): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}
