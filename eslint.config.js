import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const SOURCE = `${import.meta.dirname}/src`;

/** Imports point one way: each layer may use only the layers after it. */
const LAYERS = [
  'cli',
  'plan-file',
  'operations',
  'jobs',
  'history',
  'rows',
  'plan',
  'engine',
  'files',
  'ledger',
  'values',
  'db',
  'codec',
];
const DIALECTS = ['db/mariadb', 'db/postgres'];

const inside = (folder, isWanted) =>
  readdirSync(`${SOURCE}/${folder}`, { withFileTypes: true })
    .filter(isWanted)
    .map(({ name }) => `${folder}/${name}`);
const others = (list, own) => list.filter((each) => each !== own);

const OPERATIONS = inside('operations', (entry) => entry.isDirectory());
const SHARED_DB = inside('db', ({ name }) => !['mariadb', 'postgres', 'database.ts'].includes(name));

/** No file in `target` may import one in `from`, however deep either lies. */
const ZONES = [
  ...LAYERS.slice(1).map((target, i) => ({
    target,
    from: LAYERS.slice(0, i + 1),
    message: 'That layer is above this one.',
  })),
  ...OPERATIONS.map((target) => ({
    target,
    from: others(OPERATIONS, target),
    message: 'No operation imports another.',
  })),
  ...DIALECTS.map((from) => ({
    target: [...others(LAYERS, 'db'), ...SHARED_DB, ...others(DIALECTS, from)],
    from,
    message: 'Ask the Dialect interface. Only db/database.ts names a dialect.',
  })),
];

export default defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['src/**/*.ts', 'migrations/**/*.ts', 'scripts/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { 'import-x': importX },
    settings: { 'import-x/resolver-next': [createTypeScriptImportResolver()] },
    rules: {
      'no-console': 'error',
      'import-x/no-restricted-paths': ['error', { basePath: SOURCE, zones: ZONES }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/db/**', 'src/history/older-formats/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        { property: 'base', message: 'Only a dialect knows types by name. Use `family` or `variant`.' },
        { property: 'spelling', message: 'A job of an older format lacks it. Ask history/older-formats.' },
      ],
    },
  },
  {
    files: ['src/**/index.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        { selector: 'Program > :not([source])', message: 'An index.ts only gathers exports.' },
      ],
    },
  },
);
