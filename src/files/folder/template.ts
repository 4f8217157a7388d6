import { sep } from 'node:path';
import { usage } from '../../errors.js';
import { escapeName, unescapeName } from './names.js';

const PLACEHOLDER = /\{([^{}/]+)\}/;
const EXTENSION = 'ext';

/** Literal text and placeholders in turn, starting and ending with text. */
type Parts = string[];

const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
const isPlaceholder = (_: string, i: number): boolean => i % 2 === 1;
const startsName = (parts: Parts, i: number): boolean => i === 1 && parts[0] === '';

/** A path with placeholders, such as `out/{id}.{ext}`, which names a file for each row. */
export class Template {
  /** The folder before the first placeholder. No file lies outside it. */
  readonly root: string;
  /** The placeholders other than `{ext}`, each once. */
  readonly columns: string[];
  readonly hasExtension: boolean;
  /** For each name below the root. */
  private readonly levels: Parts[];

  static isOne(path: string): boolean {
    return PLACEHOLDER.test(path);
  }

  constructor(readonly path: string) {
    const names = path.replaceAll(sep, '/').split('/');
    const first = names.findIndex(Template.isOne);
    this.root = first === 0 ? '.' : names.slice(0, first).join('/') || '/';
    if (names.slice(first).some((name) => /^\.{0,2}$/.test(name)))
      throw usage(`After the first placeholder of ${path}, no name may be empty, . or ..`);
    this.levels = names.slice(first).map((name) => name.split(PLACEHOLDER));
    const placeholders = this.levels.flatMap((parts) => parts.filter(isPlaceholder));
    this.hasExtension = placeholders.includes(EXTENSION);
    this.columns = [...new Set(placeholders)].filter((name) => name !== EXTENSION);
    if (this.columns.length === 0)
      throw usage(`${path} needs a column to tell the files apart, as in out/{id}.{ext}.`);
  }

  get depth(): number {
    return this.levels.length;
  }

  /** The names below the root. `values` go with `columns`, and none is empty. */
  fill(values: string[], extension: string): string[] {
    const valueOf = (name: string): string =>
      name === EXTENSION ? extension : values[this.columns.indexOf(name)];
    return this.levels.map((parts) =>
      parts
        .map((part, i) =>
          isPlaceholder(part, i) ? escapeName(valueOf(part), { startsName: startsName(parts, i) }) : part,
        )
        .join(''),
    );
  }

  /**
   * The inverse of `fill`, for a path below the root. `isWhole` says which columns hold whole numbers, which settles
   * where such a value ends in a name such as `12-my-title`.
   */
  reader(isWhole: boolean[]): (path: string) => string[] | 'ambiguous' | undefined {
    const readings = [isWhole, []].map((whole) => ['+', '+?'].map((repeat) => this.pattern(whole, repeat)));
    return (path) => {
      for (const [greedy, lazy] of readings) {
        const [one, other] = [greedy(path), lazy(path)];
        if (one) return one.every((value, i) => value === other?.[i]) ? one : 'ambiguous';
      }
      return undefined;
    };
  }

  private pattern(isWhole: boolean[], repeat: string): (path: string) => string[] | undefined {
    const places: { startsName: boolean }[] = [];
    const source = (parts: Parts, i: number): string => {
      if (!isPlaceholder(parts[i], i)) return literal(parts[i]);
      if (parts[i] === EXTENSION) return '[^./]+';
      const column = this.columns.indexOf(parts[i]);
      if (places[column]) return `[^/]${repeat}`;
      places[column] = { startsName: startsName(parts, i) };
      return `(${places[column].startsName ? '(?!\\.)' : ''}${isWhole[column] ? '-?\\d' : '[^/]'}${repeat})`;
    };
    const levels = this.levels.map((parts) => parts.map((_, i) => source(parts, i)).join(''));
    const pattern = new RegExp(`^${levels.join('/')}$`, 'i');
    return (path) =>
      pattern
        .exec(path)
        ?.slice(1)
        .map((text, i) => unescapeName(text, places[i]));
  }
}
