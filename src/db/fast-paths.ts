/**
 * The fast paths reach into mysql2 and pg beyond their documented APIs. So they are for the connections that colcodec
 * has opened itself, with the drivers that it was released with. A caller's connection never takes them.
 */
import { usage } from '../errors.js';

const own = new WeakSet<object>();

export const allowFastPaths = (connection: unknown): void => void own.add(connection as object);

/** The same switch turns off the shortcuts of a copy, which any connection takes. */
export function areFastPathsOn(): boolean {
  const setting = process.env.COLCODEC_FAST_PATHS || 'on';
  if (/^(on|off)$/i.test(setting)) return setting.toLowerCase() === 'on';
  throw usage('COLCODEC_FAST_PATHS must be on or off.');
}

export const takesFastPaths = (connection: unknown): boolean =>
  areFastPathsOn() && own.has(connection as object);
