import { readFile, rename, writeFile } from 'node:fs/promises';
import type { CopiedTable, CopyResult } from '../operations/copy/result.js';

const LAST_SUCCESS = 'colcodec_last_success_timestamp_seconds';

function labels(pairs: Record<string, string>): string {
  const escape = (value: string): string => value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
  return `{${Object.entries(pairs)
    .map(([name, value]) => `${name}="${escape(value)}"`)
    .join(',')}}`;
}

export interface RunFacts {
  name: string;
  exitCode: number;
  seconds: number;
  /** Absent if the run failed before it knew its tables. */
  result?: CopyResult;
}

/** Writes Prometheus text by renaming, so that a collector never reads half a file. */
export async function writeMetrics(
  path: string,
  { name, exitCode, seconds, result }: RunFacts,
): Promise<void> {
  const now = Math.floor(Date.now() / 1000);
  const earlier = await readFile(path, 'utf8').catch(() => '');
  const finished = result?.status === 'done';
  const lastSuccess = finished
    ? now
    : Number(new RegExp(`^${LAST_SUCCESS}.* (\\d+)$`, 'm').exec(earlier)?.[1] ?? 0);
  const whole = (value: number): [string, number][] => [[labels({ name }), value]];
  // Tables of one name, in two schemas, share a sample: a collector refuses a file that has one twice.
  const perTable = (
    value: (table: CopiedTable) => number,
    merge = (a: number, b: number) => a + b,
  ): [string, number][] => {
    const samples = new Map<string, number>();
    for (const table of result?.tables ?? []) {
      const set = labels({ name, table: table.to });
      const other = samples.get(set);
      samples.set(set, other === undefined ? value(table) : merge(other, value(table)));
    }
    return [...samples];
  };

  const gauges: [string, string, [string, number][]][] = [
    [
      'colcodec_run_success',
      '1 if the last run got to its end, with or without rejects.',
      whole(Number(finished)),
    ],
    ['colcodec_run_exit_code', 'The exit code of the last run.', whole(exitCode)],
    [
      'colcodec_run_duration_seconds',
      'How long the last run took.',
      whole(Math.round(seconds * 1000) / 1000),
    ],
    ['colcodec_run_timestamp_seconds', 'When the last run ended.', whole(now)],
    [LAST_SUCCESS, 'When a run last got to its end, or 0.', whole(lastSuccess)],
    [
      'colcodec_table_success',
      '1 if the table got to its end, with or without rejects.',
      perTable(({ status }) => Number(status === 'done'), Math.min),
    ],
    [
      'colcodec_rows_deleted',
      'Rows deleted because the source no longer has them.',
      perTable(({ deleted }) => deleted),
    ],
    ['colcodec_rows_copied', 'Rows inserted or updated.', perTable(({ copied }) => copied)],
    [
      'colcodec_rows_unchanged',
      'Rows read that the target already had.',
      perTable(({ unchanged }) => unchanged),
    ],
    ['colcodec_rows_rejected', 'Rows left out of the target.', perTable(({ rejected }) => rejected)],
  ];
  const lines = gauges.flatMap(([metric, help, samples]) => [
    `# HELP ${metric} ${help}`,
    `# TYPE ${metric} gauge`,
    ...samples.map(([set, value]) => `${metric}${set} ${value}`),
  ]);
  try {
    await writeFile(`${path}.${process.pid}.tmp`, `${lines.join('\n')}\n`);
    await rename(`${path}.${process.pid}.tmp`, path);
  } catch (error) {
    throw new Error(
      `The metrics file ${path} cannot be written (${(error as NodeJS.ErrnoException).code}).`,
      { cause: error },
    );
  }
}
