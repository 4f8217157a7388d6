/** Writes the files that are generated from the program. With --check, fails if one is out of date. */
import { readFileSync, writeFileSync } from 'node:fs';
import { z } from 'zod';
import { jobFileSchema } from '../src/operations/copy/plan/job-schema.js';
import { planFileSchema } from '../src/plan-file/schema.js';
import { startCli } from './cli.js';

const COMMANDS = [
  '',
  'scan',
  'encode',
  'decode',
  'recode',
  'apply',
  'verify',
  'parity',
  'status',
  'rejects',
  'undo',
  'forget',
  'run',
  'export',
  'import',
  'swap start',
  'swap complete',
  'swap abort',
];
const MARK = '<!-- Generated from here on by `npm run docs`. -->\n';

async function helpOf(command: string): Promise<string> {
  const { stdout } = await startCli([...command.split(' ').filter(Boolean), '--help']).ended;
  // Flags that all commands share are shown once, under decode.
  const shared =
    command === 'decode' || command === '' ? /^Exit codes:/ : /^(Pacing|Connection):|^Exit codes:/;
  const common = /^ +(-h, )?--(json|help|version) .*\n?/gm;
  const sections = stdout
    .split('\n\n')
    .filter((section) => !shared.test(section))
    .map((section) => (command ? section.replace(common, '') : section).trimEnd());
  return `### ${`colcodec ${command}`.trim()}\n\n\`\`\`text\n${sections.filter((section) => section !== 'Options:').join('\n\n')}\n\`\`\`\n`;
}

const help = [];
for (const command of COMMANDS) help.push(await helpOf(command));
const schemaOf = (schema: z.ZodType): string =>
  `${JSON.stringify(z.toJSONSchema(schema, { io: 'input', target: 'draft-7' }), null, 2)}\n`;
const files = {
  'docs/cli.md': `${readFileSync('docs/cli.md', 'utf8').split(MARK)[0]}${MARK}\n${help.join('\n')}`,
  'job.schema.json': schemaOf(jobFileSchema),
  'plan.schema.json': schemaOf(planFileSchema),
};

for (const [path, text] of Object.entries(files)) {
  if (!process.argv.includes('--check')) writeFileSync(path, text);
  else if (readFileSync(path, 'utf8') !== text) throw new Error(`${path} is out of date. Run npm run docs.`);
}
