/** Making a server's first files takes seconds, and copying them does not. */
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const making = new Map<string, Promise<void>>();

async function make(template: string, install: (data: string) => Promise<unknown>): Promise<void> {
  const draft = mkdtempSync(`${template}-`);
  try {
    await install(draft);
    renameSync(draft, template);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    // Another process may have been quicker.
    if (!existsSync(template)) throw error;
  }
}

/** Fills `data` as `install` would. With a folder in COLCODEC_TEST_TEMPLATES, that runs once for each `binary`. */
export async function installOnce(
  binary: string,
  data: string,
  install: (data: string) => Promise<unknown>,
): Promise<void> {
  const folder = process.env.COLCODEC_TEST_TEMPLATES;
  if (!folder) return void (await install(data));
  const template = join(folder, createHash('sha1').update(binary).digest('hex'));
  if (!existsSync(template)) {
    if (!making.has(template)) making.set(template, make(template, install));
    await making.get(template);
  }
  cpSync(template, data, { recursive: true });
}
