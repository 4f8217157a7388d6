import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { CLI, startProcess } from '../../scripts/cli.js';
import { temporaryFolder } from './files.js';

const BLOCK = /(?<=^```console\n)[^]*?(?=^```$)/gm;

/** A block whose first line is a comment with a file's name. */
const FILE = /^```\w+\n(?:#|\/\/) ([\w.-]+\.\w+)\n([^]*?)^```$/gm;

/** What differs from run to run: times, disk space, and the lines that a busy machine adds. */
const steady = (text) =>
  text
    .replace(/^info .*(Trying again\.|\/s(, ETA \w+)?)\n/gm, '')
    .replace(/^.*(disk|is rebuilt).*/gm, (line) => line.replace(/[\d.]+ [KM]?i?B\b/g, 'SIZE'))
    .replace(/\b[\d,.]+ ms\b/g, 'N ms')
    .replace(/\b20\d\d-\d\d-\d\d[ T]\d\d:\d\d(:[\d.]+Z?)?/g, 'TIME');

/**
 * Runs each `$ ` line of a page's console blocks in a shell, in order, and expects the output that the page shows.
 * `before` is called with each command, to do what the text says happens meanwhile; if it returns false, the command
 * is left out. The page's files are written first. With COLCODEC_UPDATE_GUIDES=1, the page gets the real output.
 */
export async function followGuide(
  page,
  { url = '', env = {}, cwd = temporaryFolder(), before = () => {} } = {},
) {
  const path = new URL(`../../${page}`, import.meta.url);
  const text = readFileSync(path, 'utf8');
  for (const [, name, contents] of text.matchAll(FILE)) writeFileSync(join(cwd, name), contents);
  const blocks = [];
  let ran = 0;
  for (const block of text.match(BLOCK) ?? []) {
    let real = '';
    for (const step of block.split(/^\$ /m).slice(1)) {
      const [command] = /^(.*\\\n)*.*/.exec(step);
      if ((await before(command)) === false) {
        real += `$ ${step}`;
        continue;
      }
      const script = `exec 2>&1; colcodec() { "$NODE" "$CLI" "$@"; }\n${command}`;
      const options = { cwd, env: { ...env, DATABASE_URL: url, NODE: process.execPath, CLI } };
      real += `$ ${command}\n${(await startProcess('bash', ['-c', script], options).ended).stdout}`;
      ran++;
    }
    if (!process.env.COLCODEC_UPDATE_GUIDES) expect(steady(real)).toBe(steady(block));
    blocks.push(real);
  }
  expect(ran).toBeGreaterThan(0);
  if (process.env.COLCODEC_UPDATE_GUIDES)
    writeFileSync(
      path,
      text.replace(BLOCK, () => blocks.shift()),
    );
}
