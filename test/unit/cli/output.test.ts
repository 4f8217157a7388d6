import { expect, onTestFinished, test, vi } from 'vitest';
import { localiser } from '../../../src/cli/localise.js';
import { Output } from '../../../src/cli/output.js';

test('a printed command carries the flags that name its database, but no password', () => {
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('DATABASE_URL', 'pglite:other');
  const line = 'List them with: colcodec rejects --job 1';
  expect(
    [{ env: 'live' }, { url: 'pglite:own' }, { url: 'mysql://a:secret@localhost/b' }, {}].map((given) =>
      localiser(given)(line),
    ),
  ).toEqual(
    ['--env live ', '--url pglite:own ', '--url THE_SAME_URL ', ''].map((flags) =>
      line.replace('--job', `${flags}--job`),
    ),
  );
});

test.each([
  [true, 12],
  [false, 31],
])('with a terminal: %s, 30 warnings of one code and one of another take %i lines', (terminal, count) => {
  const before = process.stderr.isTTY;
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  process.stderr.isTTY = terminal;
  const output = Object.assign(new Output(false), { results: { write() {} } });
  for (const code of [...Array(30).fill('NOT_TEXT'), 'MALFORMED'])
    output.hooks.onWarning({ code, message: 'bad' });
  output.print([]);
  const lines = write.mock.calls.map(([line]) => line);
  write.mockRestore();
  process.stderr.isTTY = before;
  expect([lines.length, lines.at(-1).includes('20 more NOT_TEXT')]).toEqual([count, terminal]);
});
