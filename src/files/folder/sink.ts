import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Problem } from '../../events.js';
import { causeOf, errnoOf, onFiles } from '../failure.js';
import { Scratch } from '../scratch.js';
import { entryAt, modeAfter, prepareFolder, publish, temporaryIn } from '../whole-file.js';
import { Claims } from './claims.js';
import { foldName } from './names.js';
import type { Template } from './template.js';
import { walk } from './walk.js';

/** What a file system says of a name that it cannot have. */
const ABOUT_THE_NAME = ['ENAMETOOLONG', 'EILSEQ', 'EINVAL'];

const problem = (message: string): Problem => ({ code: 'BAD_FILE', message });
const TAKEN = problem('another file has its name; add --overwrite to replace that');

/** Writes a file for each cell, all below one folder. Messages name no file, since a name holds cells' values. */
export class FolderSink {
  private readonly claims = new Claims();
  /** The path of each file that was not there before, behind two bytes of its length. */
  private readonly newFiles = new Scratch();

  private constructor(
    private readonly root: string,
    private readonly mode: { overwrite: boolean },
  ) {}

  static async open(root: string, mode: { overwrite: boolean }): Promise<FolderSink> {
    await onFiles('BAD_FILE', `write in ${root}`, () => prepareFolder(root));
    return new FolderSink(root, mode);
  }

  /** Of the rows that want one name, the first to call this has it. `row` tells them apart, and is shown. */
  async put(names: string[], bytes: Buffer, row: string): Promise<'written' | 'unchanged' | Problem> {
    const owner = this.claims.claim(foldName(names.join('/')), row);
    if (owner !== row)
      return problem(
        `the row ${owner} has the same file name, letter case aside; add the key to the template`,
      );
    return onFiles('FILE', `write in ${this.root}`, () =>
      this.write(names, bytes).catch((error: unknown) => {
        if (!ABOUT_THE_NAME.includes(errnoOf(error) ?? '')) throw error;
        return problem(`the file system refuses its file name: ${causeOf(error)}`);
      }),
    );
  }

  /** How many files fit the template, although no row has asked for their names. */
  countOthers(template: Template): Promise<number> {
    const read = template.reader([]);
    return onFiles('FILE', `list ${this.root}`, async () => {
      let others = 0;
      for await (const path of walk(template))
        if (read(path) && !this.claims.ownerOf(foldName(path))) others++;
      return others;
    });
  }

  /** Removes the files that this has made. One that it has overwritten stays. */
  removeNewFiles(): Promise<void> {
    const { newFiles } = this;
    return onFiles('FILE', `write in ${this.root}`, async () => {
      for (let at = 0; at < newFiles.size;) {
        const path = newFiles.read(at + 2, Buffer.alloc(newFiles.read(at, Buffer.alloc(2)).readUInt16LE()));
        await rm(path, { force: true });
        at += 2 + path.length;
      }
    });
  }

  close(): void {
    this.claims.close();
    this.newFiles.close();
  }

  private noteNewFile(path: string): void {
    const entry = Buffer.from(`..${path}`);
    entry.writeUInt16LE(entry.length - 2);
    this.newFiles.write(entry);
  }

  private async write(names: string[], bytes: Buffer): Promise<'written' | 'unchanged' | Problem> {
    for (let depth = 1; depth < names.length; depth++) {
      const folder = join(this.root, ...names.slice(0, depth));
      await mkdir(folder).catch((error: unknown) => errnoOf(error) === 'EEXIST' || Promise.reject(error));
      // A link could lead outside the root.
      if (!(await entryAt(folder))?.isDirectory())
        return problem('a link or a file has the name of its folder');
    }
    const path = join(this.root, ...names);
    const existing = await entryAt(path);
    if (existing?.isDirectory()) return problem('a folder has its file name');
    if (existing?.isFile() && existing.size === bytes.length && bytes.equals(await readFile(path)))
      return 'unchanged';
    if (existing && !this.mode.overwrite) return TAKEN;
    const temporary = temporaryIn(this.root);
    try {
      await writeFile(temporary, bytes, { flag: 'wx', mode: modeAfter(existing), flush: true });
      if (!(await publish(temporary, path, this.mode))) return TAKEN;
      if (!existing) this.noteNewFile(path);
      return 'written';
    } finally {
      await rm(temporary, { force: true });
    }
  }
}
