import { setFlagsFromString } from 'node:v8';
import { keepFreedMemory } from '../codec/memory.js';
import { Output } from './output.js';
import { runProgram } from './program.js';

keepFreedMemory();

// A page's rows all survive the collection that falls while it waits, from which V8 would conclude that rows live long.
setFlagsFromString('--no-allocation-site-pretenuring');
// Collecting on several threads takes more time in all, on cores that a server may need.
setFlagsFromString('--no-parallel-scavenge');

const args = process.argv.slice(2);
const output = new Output(args.includes('--json') || args.includes('--json=true'));

for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => output.interrupt(signal));
// A reader that goes away, such as `head`, must not end a job.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

void runProgram(args, output).catch((error: unknown) => output.fail(error));
