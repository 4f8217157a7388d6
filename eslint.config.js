import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** Imports point one way: each layer may use only the layers after it. */
const layers = ['cli', 'operations', 'cells', 'plan', 'engine', 'files', 'ledger', 'values', 'db', 'codec'];
const above = (layer) => layers.slice(0, layers.indexOf(layer)).map((name) => `../**/${name}/**`);

/** None of these imports another. */
const operations = readdirSync(`${import.meta.dirname}/src/operations`);

const forbid = (folder, patterns) => ({
  files: [`${folder}/**/*.ts`],
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});

export default defineConfig(
  { ignores: ['dist'] },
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
  { files: ['src/**/*.ts'], rules: { 'no-console': 'error' } },
  { files: ['docs/examples/*.js'], languageOptions: { globals: { console: 'readonly' } } },
  layers.slice(1).map((layer) => forbid(`src/${layer}`, above(layer))),
  operations.map((operation) =>
    forbid(`src/operations/${operation}`, [
      ...above('operations'),
      ...operations.filter((other) => other !== operation).map((other) => `../${other}/**`),
    ]),
  ),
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
