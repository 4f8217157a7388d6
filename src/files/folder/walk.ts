import { opendir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Template } from './template.js';

/** The paths below a template's root: the entries at its depth, and those above it that are no folders. */
export async function* walk(template: Template, names: string[] = []): AsyncGenerator<string> {
  for await (const entry of await opendir(join(template.root, ...names))) {
    const below = [...names, entry.name];
    if (entry.isDirectory() && below.length < template.depth) yield* walk(template, below);
    else yield below.join('/');
  }
}
