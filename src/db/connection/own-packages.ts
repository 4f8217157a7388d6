/** The drivers that colcodec was released with, whichever others the project around it has. */
import { createRequire } from 'node:module';
import { unsupported } from '../../errors.js';

/** Older releases skip TLS checks that a URL asks for, and the fast paths have run on no other. */
export function loadOwnPackage(name: 'mysql2' | 'pg'): unknown {
  const require = createRequire(import.meta.url);
  const { dependencies } = require('colcodec/package.json') as { dependencies: Record<string, string> };
  const { version } = require(`${name}/package.json`) as { version: string };
  if (version === dependencies[name]) return require(name);
  throw unsupported(
    `colcodec was released with ${name} ${dependencies[name]}, but an override in this project gives it ${version}. Leave colcodec out of that override, or install it on its own: npm install --global colcodec`,
  );
}
