/** Compares a target with the states that its source had during a run. */
import { isDeepStrictEqual } from 'node:util';
import { TABLE_NAMES, type TableName } from './schema.js';
import type { Row, State } from './state.js';

export const NIGHT_VIOLATIONS = [
  /** The source had a row throughout the run and wrote to it meanwhile, and the target has none of those versions. */
  'missed-row',
  /** The target lacks a row that stood unchanged throughout the run. */
  'lost-row',
  /** The target has another version of a row, one that the source never had during the run. */
  'stale-row',
  /** The target has a row whose key the source never had during the run. */
  'extra-row',
  /** Rows that were each right at some time were never right together. */
  'mixed-instants',
  /** The run ended with a code that its night does not allow. */
  'exit-code',
  /** The run did not end. */
  'hang',
] as const;

export interface Violation {
  kind: (typeof NIGHT_VIOLATIONS)[number];
  message: string;
}

interface Comparison {
  name: string;
  copied?: Row;
  /** The source's row in each state. */
  versions: (Row | undefined)[];
  /** The states in which the source agrees with the target on this row, or on its absence. */
  agreeing: number[];
}

function compareTable(table: TableName, target: State, states: State[]): Comparison[] {
  const keys = new Set([target, ...states].flatMap((state) => [...state[table].keys()]));
  return [...keys].map((key) => {
    const copied = target[table].get(key);
    const versions = states.map((state) => state[table].get(key));
    const agreeing = versions.flatMap((version, i) => (isDeepStrictEqual(version, copied) ? [i] : []));
    return { name: `${table} ${key}`, copied, versions, agreeing };
  });
}

const show = (row: Row | undefined): string => (row ? JSON.stringify(row) : 'no row');

function kindOf({ copied, versions }: Comparison): Violation['kind'] {
  if (!versions.some(Boolean)) return 'extra-row';
  if (versions.every(Boolean) && new Set(versions.map(show)).size > 1) return 'missed-row';
  return copied ? 'stale-row' : 'lost-row';
}

function wrongRow(comparison: Comparison): Violation {
  const { name, copied, versions } = comparison;
  const count = new Set(versions.filter(Boolean).map(show)).size;
  const source = `The source had ${show(versions[0])} when the run began, and ${count} version(s) during it.`;
  return { kind: kindOf(comparison), message: `${name}: the target has ${show(copied)}. ${source}` };
}

/** As in `0-3,7`. */
function spans(numbers: number[]): string {
  const firsts = numbers.filter((number, i) => numbers[i - 1] !== number - 1);
  const lasts = numbers.filter((number, i) => numbers[i + 1] !== number + 1);
  return firsts.map((first, i) => (first === lasts[i] ? first : `${first}-${lasts[i]}`)).join();
}

function mixedInstants(rows: Comparison[], stateCount: number): Violation[] {
  let possible = Array.from({ length: stateCount }, (_, i) => i);
  const witnesses: string[] = [];
  for (const { name, copied, agreeing } of rows) {
    const left = possible.filter((i) => agreeing.includes(i));
    if (left.length === possible.length) continue;
    witnesses.push(`${name} (${copied ? 'present' : 'absent'}) fits states ${spans(agreeing)}`);
    if (left.length === 0)
      return [{ kind: 'mixed-instants', message: `no state fits all rows: ${witnesses.join('; ')}.` }];
    possible = left;
  }
  return [];
}

/**
 * `states` are all that the source had from the run's start to its end. With `snapshot`, there is no violation exactly
 * if the target equals one of them. Without it, only the rows that are in all of them are judged, each by itself.
 */
export function judge(target: State, states: State[], { snapshot }: { snapshot: boolean }): Violation[] {
  if (states.some((state) => isDeepStrictEqual(state, target))) return [];
  const rows = TABLE_NAMES.flatMap((table) => compareTable(table, target, states));
  const wrong = rows.filter(({ agreeing }) => agreeing.length === 0);
  if (!snapshot) return wrong.filter(({ versions }) => versions.every(Boolean)).map(wrongRow);
  const others = rows.filter(({ agreeing }) => agreeing.length > 0);
  return [...wrong.map(wrongRow), ...mixedInstants(others, states.length)];
}
