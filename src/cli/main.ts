#!/usr/bin/env node
import { Output } from './output.js';
import { runProgram } from './program.js';

const args = process.argv.slice(2);
const output = new Output(args.includes('--json') || args.includes('--json=true'));

for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => output.interrupt(signal));
// A reader that goes away, such as `head`, must not end a job.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

await runProgram(args, output).catch((error: unknown) => output.fail(error));
