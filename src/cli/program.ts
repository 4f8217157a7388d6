import yargs, { type Argv } from 'yargs';
import { ColcodecError } from '../errors.js';
import { RELEASE } from '../release.js';
import { Call, type Command } from './command.js';
import { optionsFrom } from './flags.js';
import type { Output } from './output.js';

const EXIT_CODES =
  'Exit codes: 0 done and clean; 1 failed; 2 refused before any write; 3 done, with rejects or mismatches; ' +
  '4 stopped at --max-runtime; 130 and 143 after SIGINT and SIGTERM. After 1, 4, 130 and 143, the same command resumes.';

/** In the order of the help. Only the one in use is loaded. */
const COMMANDS: Record<string, () => Promise<Command | Command[]>> = {
  demo: async () => (await import('./commands/demo.js')).demo,
  scan: async () => (await import('./commands/scan.js')).scan,
  encode: async () => (await import('./commands/convert.js')).encode,
  decode: async () => (await import('./commands/convert.js')).decode,
  recode: async () => (await import('./commands/convert.js')).recode,
  apply: async () => (await import('./commands/apply.js')).apply,
  verify: async () => (await import('./commands/verify.js')).verify,
  parity: async () => (await import('./commands/parity.js')).parity,
  status: async () => (await import('./commands/status.js')).status,
  rejects: async () => (await import('./commands/rejects.js')).rejects,
  undo: async () => (await import('./commands/undo.js')).undo,
  forget: async () => (await import('./commands/forget.js')).forget,
  export: async () => (await import('./commands/export.js')).exportCommand,
  import: async () => (await import('./commands/import.js')).importCommand,
  run: async () => (await import('./commands/run.js')).run,
  swap: async () => (await import('./commands/swap.js')).swapCommands,
};

/** What a command's one positional argument can be. */
const FILES: Record<string, string> = {
  jobfile: 'A YAML or JSON job file',
  planfile: 'A YAML or JSON plan file',
};

function register(program: Argv, command: Command, output: Output): void {
  const file = /[<[](\w+)/.exec(command.usage)?.[1];
  program.command(
    command.usage,
    command.summary,
    (builder) => {
      if (file) builder.positional(file, { type: 'string', describe: command.fileHelp ?? FILES[file] });
      return builder.options(command.flags).example(command.examples.map((example) => [`$0 ${example}`]));
    },
    async (argv) => {
      const call = new Call(
        {
          ...optionsFrom(command.flags, argv),
          ...(file && argv[file] !== undefined && { file: argv[file] }),
        },
        output,
      );
      await command.run(call).finally(() => call.close());
    },
  );
}

export async function runProgram(args: string[], output: Output): Promise<void> {
  const program = yargs(args)
    .scriptName('colcodec')
    .usage(
      'Encode and decode BLOB and TEXT columns in batches, exactly once.\n\nUsage: $0 <command> [options]',
    )
    .parserConfiguration({ 'camel-case-expansion': false, 'dot-notation': false, 'parse-numbers': false })
    .locale('en')
    .option('json', { type: 'boolean', describe: 'Print one JSON object, and JSON Lines on stderr' })
    .alias('help', 'h')
    .version(RELEASE)
    .strict()
    .demandCommand(1, 'Name a command')
    .recommendCommands()
    .epilogue(EXIT_CODES)
    .wrap(Math.min(110, process.stdout.columns || 110))
    .fail((message, error) => {
      if (!message) throw error;
      // A URL that was given without its flag comes back in the message.
      const line = message
        .replace(/\s*\n\s*/g, ' ')
        .replace(/\b([a-z0-9]+:\/\/).*@/gi, '$1***@')
        .replace(/([^?])$/, '$1.');
      throw new ColcodecError('USAGE', `${line} See --help.`);
    });
  // Every value is read as a string, so the types would mislead. @types/yargs lacks this method.
  (program as unknown as { usageConfiguration(settings: object): void }).usageConfiguration({
    'hide-types': true,
  });
  // Before each command, yargs lays out the whole help in case the command asks for it. None does, and it is slow.
  const { getInternalMethods } = program as unknown as {
    getInternalMethods?(): { getUsageInstance(): object };
  };
  Object.assign(getInternalMethods?.call(program).getUsageInstance() ?? {}, { cacheHelpMessage() {} });
  for (const name of Object.hasOwn(COMMANDS, args[0]) ? [args[0]] : Object.keys(COMMANDS)) {
    const loaded = await COMMANDS[name]();
    if (!Array.isArray(loaded)) register(program, loaded, output);
    else {
      program.command(name, "Change a live column's encoding and type under its own name", (swap) => {
        for (const command of loaded) register(swap, command, output);
        return swap.demandCommand(1, 'Name a step: start, complete or abort');
      });
    }
  }
  await program.parseAsync();
}
