import { getSystemErrorMap } from 'node:util';
import { ColcodecError } from '../errors.js';

export const errnoOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/** The system's words for a failure, without the path that Node adds: a file's name can hold a cell's value. */
export function causeOf(error: unknown): string {
  const { errno, syscall, message } = error as NodeJS.ErrnoException;
  return (syscall && errno && getSystemErrorMap().get(errno)?.[1]) || message;
}

/** Runs `work`, and words what the file system throws. `BAD_FILE` is a refusal, and `FILE` a failure part way. */
export async function onFiles<T>(
  code: 'BAD_FILE' | 'FILE',
  what: string,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).errno === undefined) throw error;
    throw new ColcodecError(code, `Cannot ${what}: ${causeOf(error)}.`);
  }
}
