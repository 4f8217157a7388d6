/** Values as parts of file names, on any common file system. What could not stand there is written as %XX. */

/** Separators, what Windows forbids or trims, controls, and a % that would read as an escape. */
const UNSAFE = /[/\\:*?"<>|\p{Cc}]|%(?=[0-9a-f]{2})|[. ]$/giu;
/** A dot, which hides a file or leads upward, and the names of Windows devices. */
const UNSAFE_START = /^(\.|(con|prn|aux|nul|com\d|lpt\d)(\.|$))/i;

const escaped = (char: string): string =>
  Buffer.from(char).toString('hex').toUpperCase().replace(/../g, '%$&');

export function escapeName(value: string, place: { startsName: boolean }): string {
  const text = value.replace(UNSAFE, escaped);
  return place.startsName && UNSAFE_START.test(text) ? escaped(text[0]) + text.slice(1) : text;
}

/** A name that `escapeName` would not have written stands for itself. */
export function unescapeName(text: string, place: { startsName: boolean }): string {
  const value = text.replace(/(%[0-9A-F]{2})+/g, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
  return escapeName(value, place) === text ? value : text;
}

/** Equal for names that some file system takes for the same. */
export const foldName = (name: string): string =>
  name.toLowerCase().toUpperCase().toLowerCase().normalize('NFD');
