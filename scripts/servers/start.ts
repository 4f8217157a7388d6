/** `npx jiti scripts/servers/start.ts NAME` starts one of the matrix's servers, and prints its URL. Ctrl-C stops it. */
import { MATRIX } from './matrix.js';

const [name] = process.argv.slice(2);
if (!Object.hasOwn(MATRIX, name)) throw new Error(`Name one of ${Object.keys(MATRIX).join(', ')}.`);
const server = await MATRIX[name]();
console.log([server.url, server.peerUrl ?? []].flat().join('\n'));
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void server.stop());
