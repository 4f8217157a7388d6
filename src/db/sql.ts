export type Param = Buffer | string | null;

/** Room for a bound value's type and length, or for its placeholder and a cast. */
const BYTES_AROUND_VALUE = 24;

/** SQL text with its bound values kept apart, so that a `?` in a name or a filter is never a placeholder. */
export class Sql {
  constructor(
    /** The text around the values: one part more than there are values. */
    readonly parts: readonly string[],
    readonly values: readonly Param[],
  ) {}

  /** At most this many bytes go to the server, if the values are bound. */
  get size(): number {
    let bytes = 0;
    for (const part of this.parts) bytes += Buffer.byteLength(part);
    for (const value of this.values) bytes += Buffer.byteLength(value ?? '') + BYTES_AROUND_VALUE;
    return bytes;
  }

  render(placeholder: (position: number) => string): string {
    return this.parts.reduce((text, part, i) => text + placeholder(i) + part);
  }
}

/** Text that is already SQL: a quoted name, a type from the catalogue, or the user's filter. */
export function raw(text: string): Sql {
  return new Sql([text], []);
}

type Piece = Sql | Param | number;

function assemble(glue: (index: number) => string, pieces: readonly Piece[]): Sql {
  const parts = [glue(0)];
  const values: Param[] = [];
  pieces.forEach((piece, index) => {
    if (typeof piece === 'number') {
      parts[parts.length - 1] += String(piece);
    } else if (piece instanceof Sql) {
      parts[parts.length - 1] += piece.parts[0];
      piece.values.forEach((value, i) => {
        values.push(value);
        parts.push(piece.parts[i + 1]);
      });
    } else {
      values.push(piece);
      parts.push('');
    }
    parts[parts.length - 1] += glue(index + 1);
  });
  return new Sql(parts, values);
}

/** Strings and buffers are bound, numbers are written out, and nested `Sql` is spliced in. */
export function sql(strings: TemplateStringsArray, ...pieces: Piece[]): Sql {
  return assemble((index) => strings[index], pieces);
}

export function join(pieces: readonly Piece[], separator = ', '): Sql {
  return assemble((index) => (index === 0 || index === pieces.length ? '' : separator), pieces);
}

/** All of the given conditions; true if there are none. */
export function and(...conditions: (Sql | null | undefined)[]): Sql {
  const given = conditions.filter((condition) => condition instanceof Sql);
  return given.length === 0 ? raw('1 = 1') : join(given, ' AND ');
}

export const NOTHING: Sql = raw('');

/** Splits items into runs of at most `maxCount` and `maxBytes`. A larger item gets a run of its own. */
export function* runsOf<T>(
  items: readonly T[],
  maxCount: number,
  maxBytes = Infinity,
  sizeOf: (item: T) => number = () => 0,
): Generator<T[]> {
  let start = 0;
  let bytes = 0;
  for (let i = 0; i < items.length; i++) {
    const size = sizeOf(items[i]);
    if (i > start && (i - start === maxCount || bytes + size > maxBytes)) {
      yield items.slice(start, i);
      start = i;
      bytes = 0;
    }
    bytes += size;
  }
  if (start < items.length) yield items.slice(start);
}

/** PostgreSQL allows a function 100 arguments. */
const MOST_ARGUMENTS = 99;

/** CONCAT_WS for any number of values. Where there are hundreds, a run of NULLs may leave a separator behind. */
export function joinedBy(separator: Sql, values: Sql[]): Sql {
  const runs = [...runsOf(values, MOST_ARGUMENTS)].map((run) => sql`CONCAT_WS(${separator}, ${join(run)})`);
  return runs.length === 1 ? runs[0] : joinedBy(separator, runs);
}
