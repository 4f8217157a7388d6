/**
 * Puts the command line into one file, which `main.js` runs. Finding and reading some 700 small modules one by one
 * would take much of a short command's time. The library is not bundled.
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, type BuildOptions, type Plugin } from 'esbuild';

const FOLDER = 'dist/src/cli';

/** The drivers stay packages of their own, and so does all that is loaded only when it is needed. */
const BUNDLED = ['knex', 'yargs', 'zod'];

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8')) as { dependencies: object };

const COMMON = {
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20',
  minifyWhitespace: true,
  minifySyntax: true,
  legalComments: 'none',
  metafile: true,
  logLevel: 'error',
} satisfies BuildOptions;

/** Loading string-width takes as long as loading the rest of yargs, and only the help needs it. */
const widthOnDemand: Plugin = {
  name: 'string-width on demand',
  setup(plugin) {
    plugin.onResolve({ filter: /^string-width$/ }, ({ path }) => ({ path, namespace: 'on-demand' }));
    plugin.onLoad({ filter: /./, namespace: 'on-demand' }, () => ({
      contents: "export default (...given) => require('./string-width.cjs').default(...given);",
    }));
    plugin.onResolve({ filter: /string-width\.cjs$/ }, ({ path }) => ({ path, external: true }));
  },
};

/** Knex loads a dialect only when it is asked for, and colcodec asks for no other than these. */
const withoutOtherDialects: Plugin = {
  name: 'without other dialects',
  setup(plugin) {
    plugin.onResolve({ filter: /^\.\// }, ({ path, importer }) =>
      /knex.lib.dialects.index\.js$/.test(importer) && !['./mysql2', './postgres'].includes(path)
        ? { path, external: true }
        : undefined,
    );
  },
};

const results = await Promise.all([
  build({
    ...COMMON,
    entryPoints: ['src/cli/start.ts'],
    outfile: `${FOLDER}/bundle.cjs`,
    define: { 'import.meta.url': 'bundleUrl' },
    banner: { js: "'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;" },
    external: [
      ...Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
      'mysql',
      'pg-query-stream',
    ],
    plugins: [widthOnDemand, withoutOtherDialects],
  }),
  build({
    ...COMMON,
    stdin: { contents: "export { default } from 'string-width';", resolveDir: 'node_modules/yargs' },
    outfile: `${FOLDER}/string-width.cjs`,
  }),
]);

function licenceOf(folder: string): string {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Record<
    string,
    string
  >;
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), 'utf8') : ''}`;
}

const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
writeFileSync(
  `${FOLDER}/LICENSES.txt`,
  ['bundle.cjs and string-width.cjs include these packages.', ...[...folders].sort().map(licenceOf)].join(
    '\n\n----\n\n',
  ),
);
