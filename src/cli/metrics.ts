/** The gauges of `run` and `verify`, as a file of Prometheus text. */
import { readFile, rename, writeFile } from 'node:fs/promises';
import type { CopyResult } from '../operations/copy/result.js';
import type { VerifyCopyResult } from '../operations/copy/verify/verify-copy.js';

/** Values by their labels. */
type Samples = Map<string, number>;

type Gauge = [metric: string, help: string, samples: Samples];

export interface Outcome<Result> {
  /** The job file's. */
  name: string;
  /** The tables that `--table` names. */
  task?: string[];
  exitCode: number;
  seconds: number;
  /** Absent if the command failed before it knew its tables. */
  result?: Result;
}

/** What the file had of a gauge before. */
type Earlier = (metric: string) => Samples;

export type GaugesOf<Result> = (outcome: Outcome<Result>, earlier: Earlier) => Gauge[];

function labels(pairs: Record<string, string>): string {
  const escape = (value: string): string => value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
  return `{${Object.entries(pairs)
    .map(([name, value]) => `${name}="${escape(value)}"`)
    .join(',')}}`;
}

const nowInSeconds = (): number => Math.floor(Date.now() / 1000);

/** Tables of one name, in two schemas, share a sample: a collector refuses a file that has one twice. */
function perTable<Table extends { to: string }>(
  { name, result }: Outcome<{ tables: Table[] }>,
  value: (table: Table) => number | undefined,
  merge = (a: number, b: number) => a + b,
): Samples {
  const samples: Samples = new Map();
  for (const table of result?.tables ?? []) {
    const [set, own] = [labels({ name, table: table.to }), value(table)];
    const other = samples.get(set);
    if (own !== undefined) samples.set(set, other === undefined ? own : merge(other, own));
  }
  return samples;
}

/** Tasks that run side by side differ in a label, since a collector merges their files. */
function wholeCommand(
  command: 'run' | 'verify',
  { name, task, exitCode, seconds }: Outcome<unknown>,
  success: { isMet: boolean; meaning: string; lastMetric: string },
  earlier: Earlier,
): Gauge[] {
  const set = labels({ name, ...(task && { task: task.join() }) });
  const one = (value: number): Samples => new Map([[set, value]]);
  const now = nowInSeconds();
  const [lastSuccess = 0] = success.isMet ? [now] : earlier(success.lastMetric).values();
  return [
    [
      `colcodec_${command}_success`,
      `1 if the last ${command} ${success.meaning}.`,
      one(Number(success.isMet)),
    ],
    [`colcodec_${command}_exit_code`, `The exit code of the last ${command}.`, one(exitCode)],
    [
      `colcodec_${command}_duration_seconds`,
      `How long the last ${command} took.`,
      one(Math.round(seconds * 1000) / 1000),
    ],
    [`colcodec_${command}_timestamp_seconds`, `When the last ${command} ended.`, one(now)],
    [success.lastMetric, `When a ${command} last ${success.meaning}, or 0.`, one(lastSuccess)],
  ];
}

const WATERMARK = 'colcodec_watermark_timestamp_seconds';

/** A table that this run did not get through keeps its watermark, which is just when its age matters. */
function watermarks(outcome: Outcome<CopyResult>, earlier: Samples): Gauge[] {
  const kept = outcome.result?.tables.length
    ? perTable(outcome, ({ status }) => (status === 'done' ? undefined : 1))
    : earlier;
  const times = new Map([
    ...[...earlier].filter(([set]) => kept.has(set)),
    ...perTable(
      outcome,
      ({ watermarkAt: at }) => (at ? Math.floor(Date.parse(at) / 1000) : undefined),
      Math.min,
    ),
  ]);
  const ages = new Map([...times].map(([set, time]) => [set, nowInSeconds() - time]));
  return [
    [WATERMARK, "The table's watermark, if its cursor is a time.", times],
    ['colcodec_watermark_age_seconds', 'How old that watermark was when the last run ended.', ages],
  ];
}

export const runGauges: GaugesOf<CopyResult> = (outcome, earlier) => {
  const success = {
    isMet: outcome.result?.status === 'done',
    meaning: 'got to its end, with or without rejects',
    lastMetric: 'colcodec_last_success_timestamp_seconds',
  };
  const rows = (name: 'deleted' | 'copied' | 'unchanged' | 'rejected', help: string): Gauge => [
    `colcodec_rows_${name}`,
    help,
    perTable(outcome, (table) => table[name]),
  ];
  return [
    ...wholeCommand('run', outcome, success, earlier),
    [
      'colcodec_table_success',
      '1 if the table got to its end, with or without rejects.',
      perTable(outcome, ({ status }) => Number(status === 'done'), Math.min),
    ],
    rows('deleted', 'Rows deleted because the source no longer has them.'),
    rows('copied', 'Rows inserted or updated.'),
    rows('unchanged', 'Rows read that the target already had.'),
    rows('rejected', 'Rows left out of the target.'),
    ...watermarks(outcome, earlier(WATERMARK)),
  ];
};

export const verifyGauges: GaugesOf<VerifyCopyResult> = (outcome, earlier) => {
  const success = {
    isMet: outcome.result?.status === 'done' && outcome.result.mismatches === 0,
    meaning: 'compared all tables and found no mismatch',
    lastMetric: 'colcodec_verify_last_success_timestamp_seconds',
  };
  const rows = (name: 'checked' | 'missing' | 'extra' | 'differing' | 'rejected', help: string): Gauge => [
    `colcodec_verify_rows_${name}`,
    help,
    perTable(outcome, (table) => (table.error ? undefined : table[name])),
  ];
  return [
    ...wholeCommand('verify', outcome, success, earlier),
    rows('checked', 'Source rows compared.'),
    rows('missing', 'Source rows that the target lacks.'),
    rows('extra', 'Target rows that the source lacks.'),
    rows('differing', 'Rows with other values in the target.'),
    rows('rejected', 'Source rows that the target cannot hold.'),
  ];
};

/** Writes by renaming, so that a collector never reads half a file. Gauges of the other command stay. */
export async function writeMetrics<Result>(
  path: string,
  outcome: Outcome<Result>,
  gaugesOf: GaugesOf<Result>,
): Promise<void> {
  const before = (await readFile(path, 'utf8').catch(() => '')).split(/\r?\n/);
  const earlier: Earlier = (metric) =>
    new Map(
      before.flatMap((line): [string, number][] => {
        const [, own, set, value] = /^(\w+)(\{.*\}) (-?\d+)$/.exec(line) ?? [];
        return own === metric ? [[set, Number(value)]] : [];
      }),
    );
  const gauges = gaugesOf(outcome, earlier);
  const others = before.filter((line) => {
    const metric = /^(?:# (?:HELP|TYPE) )?(colcodec_\w+)[ {]/.exec(line)?.[1];
    return metric !== undefined && !gauges.some(([own]) => own === metric);
  });
  const lines = gauges.flatMap(([metric, help, samples]) => [
    `# HELP ${metric} ${help}`,
    `# TYPE ${metric} gauge`,
    ...[...samples].map(([set, value]) => `${metric}${set} ${value}`),
  ]);
  try {
    await writeFile(`${path}.${process.pid}.tmp`, `${[...lines, ...others].join('\n')}\n`);
    await rename(`${path}.${process.pid}.tmp`, path);
  } catch (error) {
    throw new Error(
      `The metrics file ${path} cannot be written (${(error as NodeJS.ErrnoException).code}).`,
      { cause: error },
    );
  }
}
