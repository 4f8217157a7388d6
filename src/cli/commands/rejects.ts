import { listRejects, rejectsOptions, type RejectsOptions } from '../../operations/rejects/list-rejects.js';
import type { Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { describeWarning, printable } from '../format.js';

export const rejects: Command = {
  usage: 'rejects',
  summary: "List a job's rejected cells",
  flags: { ...flagsOf(rejectsOptions), ...CONNECTION },
  examples: ['rejects --job 1', 'rejects --job 1 --json'],
  async run(call) {
    const { output } = call;
    const options = call.ledgerOptions<RejectsOptions>();
    // Printed as it is read, since there may be millions. Nothing is printed until the job is found.
    const opening = `{"job":${JSON.stringify(options.job)},"rejects":[`;
    let total = 0;
    for await (const warning of listRejects(await call.open(), options)) {
      await output.write(
        output.json
          ? `${total === 0 ? opening : ','}${JSON.stringify(warning)}`
          : `${printable(describeWarning(warning))}\n`,
      );
      total++;
      if (output.hooks.signal.aborted || output.readerLeft) break;
    }
    if (output.json) await output.write(`${total === 0 ? opening : ''}],"rejected":${total}}\n`);
    else if (total === 0) await output.write(`Job ${options.job} has no rejects.\n`);
    output.setExitCode({ status: output.hooks.signal.aborted ? 'interrupted' : 'done' });
  },
};
