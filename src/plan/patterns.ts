import picomatch from 'picomatch';

/** Tests tables' names. A name is no path, so `*` matches slashes and leading dots too. */
export const matcher = (patterns: string[]): ((name: string) => boolean) =>
  picomatch(patterns, { bash: true, dot: true, nonegate: true, windows: false });

export const isPattern = (name: string): boolean => /[*?[{]/.test(name);
