import type { Answer, Oracle, Question } from '../../dialect/dialect.js';
import type { Session } from '../../session.js';
import { raw, runsOf, sql } from '../../sql.js';
import { converting } from './converting.js';
import { verdict } from './verdict.js';

function call(direction: Question['direction'], format: string, hex: string): string {
  const bytes = `decode(${hex}, 'hex')`;
  return direction === 'encode'
    ? `convert_to(encode(${bytes}, ${format}), 'UTF8')`
    : `decode(convert_from(${bytes}, 'UTF8'), ${format})`;
}

/** `decode` raises an error where MariaDB gives NULL. A block can catch that, and takes and gives values through a setting. */
const EVALUATE = raw(`DO $$ DECLARE item text; q text[]; answers text[] := '{}'; BEGIN
  FOREACH item IN ARRAY string_to_array(current_setting('colcodec.parity'), ',') LOOP
    q := string_to_array(item, ':');
    BEGIN
      answers := answers || encode(CASE q[1] WHEN 'encode' THEN ${call('encode', 'q[2]', 'q[3]')} ELSE ${call('decode', 'q[2]', 'q[3]')} END, 'hex');
    EXCEPTION WHEN data_exception THEN answers := answers || '-'::text;
    END;
  END LOOP;
  PERFORM set_config('colcodec.parity', array_to_string(answers, ','), true);
END $$`);

async function evaluate(session: Session, questions: Question[]): Promise<Answer[]> {
  const list = questions.map(
    ({ direction, codec, input }) => `${direction}:${codec}:${input.toString('hex')}`,
  );
  await session.run(sql`SELECT length(set_config('colcodec.parity', ${list.join(',')}, true))`);
  await session.run(EVALUATE);
  const [answers] = await session.texts(raw("SELECT current_setting('colcodec.parity')"));
  return answers.split(',').map((hex) => ({ bytes: hex === '-' ? null : Buffer.from(hex, 'hex') }));
}

export const oracle: Oracle = {
  converting,
  verdict,
  functionName: (codec, direction) => `${direction}(${codec})`,
  async ask(session, questions) {
    const answers: Answer[] = [];
    for (const run of runsOf(questions, 500, 2 ** 22, ({ input }) => input.length))
      answers.push(...(await evaluate(session, run)));
    return answers;
  },
  statement: ({ direction, codec, input }) =>
    `SELECT ${call(direction, `'${codec}'`, `'${input.toString('hex')}'`)};`,
};
