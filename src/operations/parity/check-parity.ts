import { crc32 } from 'node:zlib';
import type { z } from 'zod';
import { columnCharset } from '../../codec/charsets.js';
import * as realCodec from '../../codec/index.js';
import { lengthOf } from '../../db/cells.js';
import type { Answer, Question } from '../../db/dialect/dialect.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader } from '../../db/reading/reader.js';
import type { Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import type { Findings } from '../../engine/step.js';
import type { Problem, Warning } from '../../events.js';
import { Context } from '../../jobs/context.js';
import { addCounts, type Counts } from '../../ledger/counts.js';
import { checkHoldsBytes, requireColumn } from '../../plan/checks/columns.js';
import { chooseKey, databaseFor } from '../../plan/checks/key.js';
import { requireTable } from '../../plan/checks/table.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { name } from '../../plan/options/schemas.js';
import { readAll } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';
import { compareAnswers, notCompared, ourAnswer, type Codec } from './compare.js';
import { generateInputs } from './inputs.js';

export const parityOptions = optionsOf(...RUN_OPTIONS, 'schema', 'key', 'seed')
  .extend({ table: name.optional(), column: name.optional() })
  .refine(
    ({ table, column }) => (table === undefined) === (column === undefined),
    'table and column go together',
  );
export type ParityOptions = z.input<typeof parityOptions>;

export interface ParityResult {
  status: 'done' | EarlyEnd;
  /** Its product and version. */
  server: string;
  /** Answers compared. */
  checked: number;
  mismatches: number;
  groups: { name: string; checked: number; mismatches: number; known: number }[];
  /** How PostgreSQL's functions are known to differ from MariaDB's, with how often that was seen. */
  knownDifferences: Record<string, number>;
  notCompared: string[];
}

interface Asked {
  question: Question;
  ours: Answer;
  theirs: Answer;
  /** Gives a mismatch its place, or its statement. */
  warn(problem: Problem): Warning;
}

const KNOWN = 'known: ';
const LARGEST_PACKET_PROBED = 64 * 2 ** 20;

function judge({ db }: Context, all: Asked[]): Findings<string> {
  const counts: Counts<string> = { checked: all.length };
  const warnings: Warning[] = [];
  for (const { question, ours, theirs, warn } of all) {
    const verdict = compareAnswers(db.dialect.server, question, ours, theirs);
    if (verdict && 'known' in verdict)
      counts[KNOWN + verdict.known] = (counts[KNOWN + verdict.known] ?? 0) + 1;
    else if (verdict)
      warnings.push(
        warn({
          code: 'MISMATCH',
          message: `for ${db.dialect.oracle.functionName(question.codec, question.direction)}, ${verdict.mismatch}`,
        }),
      );
  }
  return { counts: { ...counts, mismatches: warnings.length }, warnings };
}

async function askAll(
  context: Context,
  session: Session,
  codec: Codec,
  items: Pick<Asked, 'question' | 'warn'>[],
): Promise<Findings<string>> {
  const { oracle } = context.db.dialect;
  const answers = await oracle.ask(
    session,
    items.map(({ question }) => question),
  );
  return judge(
    context,
    items.map((item, i) => ({
      ...item,
      theirs: answers[i],
      ours: ourAnswer(codec, item.question, oracle.packetLimit),
    })),
  );
}

/** TO_BASE64 on both sides of its limit. FROM_BASE64's lies beyond the longest value that a statement can build. */
async function askAtPacketLimit(
  context: Context,
  session: Session,
  codec: Codec,
  packet: number,
): Promise<Findings<string>> {
  const { oracle } = context.db.dialect;
  let longest = Math.floor((packet * 57) / 77) + 3;
  while (realCodec.encodedLength(longest) + 1 > packet) longest--;
  const all: Asked[] = [];
  for (const [direction, length] of [
    ['encode', longest],
    ['encode', longest + 1],
    ['decode', packet],
  ] as const) {
    const question: Question = { codec: 'base64', direction, input: Buffer.alloc(length, 'A') };
    const ours = ourAnswer(codec, question, packet);
    const sql = `SELECT CRC32(${oracle.functionName('base64', direction)}(REPEAT(_latin1'A', ${length}))); SHOW WARNINGS;`;
    all.push({
      question,
      ours: { ...ours, bytes: ours.bytes && Buffer.from(String(crc32(ours.bytes))) },
      theirs: (await oracle.askRepeated?.(session, direction, length)) as Answer,
      warn: (problem) => ({ ...problem, sql }),
    });
  }
  return judge(context, all);
}

type Groups = { status: ParityResult['status']; counts: Record<string, Counts<string>>; left: string[] };

async function overInputs(context: Context, codec: Codec, seed: number): Promise<Groups> {
  const { oracle } = context.db.dialect;
  const packet = oracle.packetLimit;
  const asks = Object.entries(generateInputs(seed, packet !== undefined)).map(
    ([group, questions]): [string, (session: Session) => Promise<Findings<string>>] => {
      const items = questions.map((question) => ({
        question,
        warn: (problem: Problem) => ({ ...problem, sql: oracle.statement(question) }),
      }));
      return [group, (session) => askAll(context, session, codec, items)];
    },
  );
  const tooLarge = packet !== undefined && packet > LARGEST_PACKET_PROBED;
  if (packet && !tooLarge)
    asks.push(['the packet limit', (session) => askAtPacketLimit(context, session, codec, packet)]);

  const result: Groups = {
    status: 'done',
    counts: {},
    left: tooLarge ? ['the packet limit: it is over 64 MiB, and a probe would strain the server'] : [],
  };
  for (const [group, ask] of asks) {
    const found = context.control.earlyEnd ?? (await orEarlyEnd(() => context.read(ask)));
    if (typeof found === 'string') return { ...result, status: found };
    const { counts, warnings } = found;
    for (const warning of warnings) context.control.settings.onWarning?.(warning);
    result.counts[group] = counts;
  }
  return result;
}

function questionsFor(input: Buffer, { charset, collation }: Column): Question[] {
  // Only MariaDB's and MySQL's columns have a collation here, and only their functions heed the character set.
  const own =
    collation !== undefined && charset && columnCharset(charset).isValid(input) ? charset : undefined;
  return (['base64', 'hex'] as const).flatMap((codec) =>
    (['encode', 'decode'] as const).map((direction) => ({ codec, direction, input, charset: own })),
  );
}

async function overRows(
  context: Context,
  codec: Codec,
  settings: { table: string; column: string; schema?: string; key?: string[] },
): Promise<Groups> {
  const { dialect } = context.db;
  const table = await context.read((session) =>
    requireTable(dialect, session, settings.table, settings.schema),
  );
  const column = requireColumn(dialect, table, settings.column);
  checkHoldsBytes(table, column);
  const source = { ...chooseKey(dialect, table, settings.key), columns: [column] };
  const db = databaseFor(context.db, source);
  // The value goes back to the server, and its hex, twice as long, must come out.
  const most = Math.min(dialect.server.valueLimit.bytes / 2, 32 * 2 ** 20);

  const { status, counts } = await readAll(
    context.control,
    db,
    new Reader(dialect, source),
    async (rows, { session }) => {
      const items = rows.flatMap(({ key, cells: [cell] }) => {
        const warn = (problem: Problem): Warning =>
          warningAt({ ...source, dialect }, key, column.name, problem);
        return Buffer.isBuffer(cell) && cell.length <= most
          ? questionsFor(cell, column).map((question) => ({ question, warn }))
          : [];
      });
      const findings = await askAll(context, session, codec, items);
      return {
        ...findings,
        counts: { ...findings.counts, large: rows.filter(({ cells }) => lengthOf(cells[0]) > most).length },
      };
    },
  );
  return {
    status,
    counts: { [`${table.name}.${column.name}`]: counts },
    left: counts.large ? [`${counts.large} values of over ${most} bytes`] : [],
  };
}

/** `checkParity` with any codec, so that tests can show a wrong one being caught. */
export async function checkParityOf(
  codec: Codec,
  knex: KnexInstance,
  options: ParityOptions,
): Promise<ParityResult> {
  const settings = parseOptions(parityOptions, options);
  const context = await Context.open(knex, settings);
  const { server } = context.db.dialect;
  const { table, column } = settings;
  const groups = await orEarlyEnd(() =>
    table && column
      ? overRows(context, codec, { ...settings, table, column })
      : overInputs(context, codec, settings.seed),
  );
  const { status, counts, left }: Groups =
    typeof groups === 'string' ? { status: groups, counts: {}, left: [] } : groups;
  const known = (of: Counts<string>): [string, number][] =>
    Object.entries(of).flatMap(([label, count = 0]) =>
      label.startsWith(KNOWN) ? [[label.slice(KNOWN.length), count]] : [],
    );
  const total = addCounts<string>({}, ...Object.values(counts));
  return {
    status,
    server: `${server.product} ${server.version}`,
    checked: total.checked ?? 0,
    mismatches: total.mismatches ?? 0,
    groups: Object.entries(counts).map(([group, own]) => ({
      name: group,
      checked: own.checked ?? 0,
      mismatches: own.mismatches ?? 0,
      known: known(own).reduce((sum, [, count]) => sum + count, 0),
    })),
    knownDifferences: Object.fromEntries(known(total)),
    notCompared: [...notCompared(server), ...left],
  };
}

/** Compares the codec with the server's own functions, on seeded inputs or on a column's values. It only reads. */
export function checkParity(knex: KnexInstance, options: ParityOptions = {}): Promise<ParityResult> {
  return checkParityOf(realCodec, knex, options);
}
