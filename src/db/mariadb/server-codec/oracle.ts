import type { Direction } from '../../../codec/types.js';
import type { Answer, Oracle, Question } from '../../dialect/dialect.js';
import type { Session } from '../../session.js';
import { join, raw, runsOf, sql, type Sql } from '../../sql.js';
import type { MariadbServer } from '../core/server.js';
import { createConverting } from './converting.js';
import { verdict } from './verdict.js';

const FUNCTIONS = {
  base64: { encode: 'TO_BASE64', decode: 'FROM_BASE64' },
  hex: { encode: 'HEX', decode: 'UNHEX' },
};

function call({ codec, direction, charset }: Question, bytes: Sql): Sql {
  return sql`${raw(FUNCTIONS[codec][direction])}(${charset ? sql`CONVERT(${bytes} USING ${raw(charset)})` : bytes})`;
}

/** A statement that reads no table keeps the warnings of the one before. A derived table counts as one. */
const FROM_A_TABLE = raw('FROM (SELECT 1) AS one');

async function evaluate(session: Session, calls: Sql[], mayWarn: boolean[]): Promise<Answer[]> {
  const [fields] = await session.rows(sql`SELECT ${join(calls)} ${FROM_A_TABLE}`);
  const answers: Answer[] = fields.map((field) => ({
    bytes: field === null ? null : Buffer.from(field as Buffer),
  }));
  const failed = answers.filter((answer, i) => answer.bytes === null && mayWarn[i]);
  const warnings = failed.length > 0 ? await session.rows(raw('SHOW WARNINGS')) : [];
  if (warnings.length > 0 && warnings.length !== failed.length && calls.length > 1) {
    // Warnings come in the order of the calls, but it is unclear whose these are.
    const singly: Answer[] = [];
    for (const [i, one] of calls.entries()) singly.push(...(await evaluate(session, [one], [mayWarn[i]])));
    return singly;
  }
  warnings.slice(0, failed.length).forEach(([, code, message], i) => {
    failed[i].warningCode = Number(code);
    if (Number(code) === 1958) failed[i].position = Number(/(\d+)\D*$/.exec(String(message))?.[1]);
  });
  return answers;
}

export function createOracle(server: MariadbServer): Oracle {
  const { packet, valueLimit, product } = server;
  return {
    converting: product === 'MariaDB' ? createConverting(server) : undefined,
    packetLimit: packet,
    functionName: (codec, direction) => FUNCTIONS[codec][direction],

    async ask(session, questions) {
      const answers: Answer[] = [];
      for (const run of runsOf(
        questions,
        200,
        Math.min(valueLimit.bytes, 2 ** 19),
        ({ input }) => input.length + 16,
      )) {
        const calls = run.map((question) => call(question, sql`CAST(${question.input} AS BINARY)`));
        answers.push(
          ...(await evaluate(
            session,
            calls,
            run.map(({ codec }) => codec === 'base64' || product === 'MySQL'),
          )),
        );
      }
      return answers;
    },

    async askRepeated(session, direction: Direction, length) {
      const name = raw(FUNCTIONS.base64[direction]);
      const [answer] = await evaluate(
        session,
        [sql`CONCAT(CRC32(${name}(REPEAT(_latin1'A', ${length}))))`],
        [true],
      );
      return answer;
    },

    statement: (question) =>
      `SELECT HEX(${call(question, raw(`X'${question.input.toString('hex')}'`)).parts[0]}); SHOW WARNINGS;`,

    verdict: (pair) => verdict(pair, packet),
  };
}
