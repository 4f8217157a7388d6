import { checkParity, parityOptions, type ParityOptions } from '../../operations/parity/check-parity.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { table } from '../format.js';

export const parity: Command = {
  usage: 'parity',
  summary: "Compare the codec with the server's own functions",
  flags: {
    ...flagsOf(parityOptions, {
      table: "Use this table's values, not generated ones",
      column: 'The column, with --table',
    }),
    ...CONNECTION,
  },
  examples: ['parity', 'parity --table mail --column body'],
  async run(call) {
    const result = await checkParity(await call.open(), await call.runOptions<ParityOptions>());
    call.output.finish(result, [
      result.server,
      ...table(
        ['group', 'checked', 'mismatches', 'known'],
        result.groups.map(({ name, checked, mismatches, known }) => [name, checked, mismatches, known]),
      ),
      ...Object.entries(result.knownDifferences).map(
        ([what, times]) => `Known difference on this server: ${what} (${count(times)}).`,
      ),
      ...result.notCompared.map((what) => `Not compared: ${what}.`),
      ...earlyEnd(result.status),
      `${plural(result.checked, 'answer')} checked: ${plural(result.mismatches, 'mismatch', 'mismatches')}.`,
    ]);
  },
};
