import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ESLint } from 'eslint';
import typescript from 'typescript';
import ts from 'typescript-eslint';
import { expect, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const eslint = new ESLint({ cwd: ROOT, overrideConfig: ts.configs.disableTypeChecked });

test.each([
  ['operations/copy/load/new.ts', '../../swap/steps.js', 'No operation imports another'],
  ['operations/copy/load/new.ts', '../../../cli/flags.js', 'That layer is above this one'],
  ['history/rules/new.ts', '../../jobs/record.js', 'That layer is above this one'],
  ['db/mariadb/core/new.ts', '../../../ledger/jobs.js', 'That layer is above this one'],
  ['rows/new.ts', '../db/postgres/core/values.js', 'Ask the Dialect interface'],
  ['db/reading/new.ts', '../mariadb/core/values.js', 'Ask the Dialect interface'],
  ['db/postgres/copy/new.ts', '../../mariadb/core/values.js', 'Ask the Dialect interface'],
  ['operations/copy/load/new.ts', '../plan/plan.js', undefined],
  ['operations/copy/load/new.ts', '../../../plan/recipe.js', undefined],
])('in %s, ESLint answers an import of %s with: %s', async (file, imported, refusal) => {
  const [{ messages }] = await eslint.lintText(`import '${imported}';\n`, {
    filePath: join(ROOT, 'src', file),
  });
  expect(messages.map(({ message }) => message)).toEqual(refusal ? [expect.stringContaining(refusal)] : []);
});

test('no file imports itself by way of others, not even for a type', () => {
  const importsOf = (file) =>
    typescript
      .preProcessFile(readFileSync(file, 'utf8'))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => join(dirname(file), fileName.replace(/\.js$/, '.ts')));
  const [seen, circles] = [new Set(), []];
  function visit(file, path) {
    if (path.includes(file)) circles.push(path.slice(path.indexOf(file)));
    if (seen.has(file)) return;
    seen.add(file);
    for (const next of importsOf(file)) visit(next, [...path, file]);
  }
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  for (const file of files) visit(join(ROOT, 'src', file), []);
  expect([seen.size >= files.length, circles]).toEqual([true, []]);
});
