/** JSON in pure ASCII, which every connection's character set carries unchanged. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u007f-\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function toJsonOrNull(value: unknown): string | null {
  return value === null || value === undefined ? null : toJson(value);
}

export function fromJson<T>(text: string | undefined): T {
  return JSON.parse(text ?? 'null') as T;
}
