/** Pastes the commands that colcodec prints, as a user would who trusts them. */
import { flagName, isSwitch } from '../../../src/plan/options/command-line.js';
import { OPTIONS, type Option } from '../../../src/plan/options/table.js';
import { Violation } from '../cell-model.js';
import { FUNCTIONS, runCall, type Call } from './calls.js';
import type { Scene } from './scene.js';
import type { Options } from './steps.js';

/** These waive a promise, and the messages that name them say so. */
const WAIVERS = ['again', 'force', 'overwrite', 'purge'];

/** How many refusals in a row a user follows. */
const ROUNDS = 3;

const COMMAND = new RegExp(`colcodec (${Object.keys(FUNCTIONS).join('|')})(?= --)`, 'g');
const FLAG = /^ --(no-)?([a-z-]+)/;
/** A word in quotes, or a bare one without the sentence's punctuation. */
const WORD = /^[ =](?:'([^']*)'|([\w./,:@%+-]*[\w/@%+-]))/;

function readOptions(text: string): Call['options'] {
  const [flag, negated, spelling] = FLAG.exec(text) ?? [];
  if (!flag) return {};
  const known = Object.entries<Option>(OPTIONS).find(([name, option]) => flagName(name, option) === spelling);
  if (!known) throw new Violation('advice', `there is no flag --${spelling}`);
  const [name, option] = known;
  const rest = text.slice(flag.length);
  if (isSwitch(option)) return { [name]: !negated, ...readOptions(rest) };
  const [word = '', quoted, bare] = WORD.exec(rest) ?? [];
  const value = quoted ?? bare;
  return { [name]: option.form ? option.form.read(value) : value, ...readOptions(rest.slice(word.length)) };
}

/** The commands in a message that claim to be safe. */
function adviceIn(message: string): Call[] {
  return [...message.matchAll(COMMAND)]
    .map(({ 0: start, 1: command, index }) => ({
      command: command as Call['command'],
      options: readOptions(message.slice(index + start.length)),
    }))
    .filter(({ options }) => !WAIVERS.some((name) => options[name]));
}

/** Runs one of a message's commands. Resolves to false if it has none, or that one ends in an error. */
export async function paste(
  scene: Scene,
  message: string,
  choice: number,
  rounds = ROUNDS,
): Promise<boolean> {
  const calls = adviceIn(message);
  if (calls.length === 0 || rounds === 0) return false;
  const call = calls[(choice - 1) % calls.length];
  scene.tally.event('pasted advice');
  scene.log.push('(pasted)');
  const error = await runCall(scene, call);
  if (error?.code === 'USAGE')
    throw new Violation('advice', `a printed command is refused: ${error.message}`);
  return !error || ((await paste(scene, error.message, choice, rounds - 1)) && !(await runCall(scene, call)));
}

/** With the option `advice`, an error's advice is followed, and the command is run again. Its value picks among several. */
export async function runHeedingAdvice(scene: Scene, call: Call, how: Options): Promise<void> {
  let error = await runCall(scene, call, how);
  for (let round = 0; error && how.advice && round < ROUNDS; round++) {
    if (!(await paste(scene, error.message, Number(how.advice)))) return;
    error = await runCall(scene, call);
  }
}
