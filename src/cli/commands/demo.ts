import { decodeColumn } from '../../operations/convert/convert-column.js';
import { scanColumns } from '../../operations/scan/scan-columns.js';
import { verifyColumn } from '../../operations/verify/verify-column.js';
import { count } from '../../plural.js';
import type { Command } from '../command.js';
import { fillDemo } from '../demo-data.js';
import type { Summary } from '../output.js';
import { describeConversion } from './convert.js';
import { describeScan } from './scan.js';
import { describeVerification } from './verify.js';

export const demo: Command = {
  usage: 'demo',
  summary: 'Try it on a database in memory; needs no server',
  flags: {},
  examples: ['demo'],
  async run(call) {
    const { output } = call;
    const { hooks } = output;
    const say = (...lines: string[]): void => void (output.json || output.print(lines));
    say('Starting an embedded PostgreSQL in memory...');
    const knex = await call.open('pglite:');
    say(`It has ${count(await fillDemo(knex))} attachments in base64, a few of them damaged.`);

    const steps: Record<string, Summary> = {};
    async function show<Result extends Summary>(
      name: string,
      command: string,
      run: () => Promise<Result>,
      describe: (result: Result) => string[],
    ): Promise<void> {
      if (hooks.signal.aborted) return;
      say('', `$ colcodec ${command}`);
      say(...describe((steps[name] = await run())));
    }
    const cells = { ...hooks, table: 'attachments', column: 'body', into: 'file' };
    const flags = '--table attachments --column body --into file';
    await show('scan', 'scan', () => scanColumns(knex, hooks), describeScan);
    await show(
      'dryRun',
      `decode ${flags} --dry-run`,
      () => decodeColumn(knex, { ...cells, dryRun: true }),
      describeConversion,
    );
    await show('decode', `decode ${flags}`, () => decodeColumn(knex, cells), describeConversion);
    await show(
      'retry',
      `decode ${flags} --retry-rejects --repair all`,
      () => decodeColumn(knex, { ...cells, retryRejects: true, repair: 'all' }),
      describeConversion,
    );
    await show(
      'verify',
      `verify ${flags} --direction decode --repair all`,
      () => verifyColumn(knex, { ...cells, direction: 'decode', repair: 'all' }),
      describeVerification,
    );
    output.finish({ status: hooks.signal.aborted ? 'interrupted' : 'done', ...steps }, [
      '',
      'To look at your own database: colcodec scan --url mysql://user@host/db',
    ]);
  },
};
