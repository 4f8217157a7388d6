/** Bytes, or else text. */
type Field = Buffer | string | null;

/** The length of the field at `at`, or -1 for NULL. Its bytes follow after `LENGTH_BYTES`. */
export const lengthAt = (data: Buffer, at: number): number =>
  (data[at] << 24) | (data[at + 1] << 16) | (data[at + 2] << 8) | data[at + 3];

export const LENGTH_BYTES = 4;

/** A result as the bytes that it came in, with no object for a row or a field. Each field is its length and its bytes. */
export class FlatRows {
  /** For each row: the memory that it lies in, and where its first field begins. */
  readonly buffers: Buffer[] = [];
  private readonly starts: number[] = [];

  /** `isBytes` has an entry for each field of a row, as for `Session.transfer`. */
  constructor(private readonly isBytes: boolean[]) {}

  get count(): number {
    return this.starts.length;
  }

  get width(): number {
    return this.isBytes.length;
  }

  add(data: Buffer, start: number): void {
    this.buffers.push(data);
    this.starts.push(start);
  }

  /** Fills `offsets` with where each of the row's fields begins, and returns where the row ends. */
  locate(row: number, offsets: Int32Array): number {
    const data = this.buffers[row];
    let at = this.starts[row];
    for (let i = 0; i < offsets.length; i++) {
      offsets[i] = at;
      at += LENGTH_BYTES + Math.max(lengthAt(data, at), 0);
    }
    return at;
  }

  fields(row: number): Field[] {
    return fieldsAt(this.buffers[row], this.starts[row], this.width, this.isBytes);
  }
}

export function fieldsAt(data: Buffer, start: number, width: number, isBytes: boolean[]): Field[] {
  const fields = new Array<Field>(width);
  for (let i = 0, at = start; i < width; i++) {
    const length = lengthAt(data, at);
    const from = at + LENGTH_BYTES;
    at = from + Math.max(length, 0);
    fields[i] = length < 0 ? null : isBytes[i] ? data.subarray(from, at) : data.toString('utf8', from, at);
  }
  return fields;
}
