/** Dates and times in ISO 8601's order, which is the only one that can be read in just one way. */
import type { Server } from '../db/dialect/server.js';
import { TIME_UNITS, type Column } from '../db/schema.js';
import type { Problem } from '../events.js';

const bad = (message: string): Problem => ({ code: 'BAD_VALUE', message, position: 0 });

const DATE =
  /^(\d{4,6})([-/.])(\d\d?)\2(\d\d?)(?:[ T](\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d){0,2})?)?( BC)?$/i;
const TIME = /^(-?\d+):([0-5]\d)(?::([0-5]\d)(\.\d+)?)?$/;
const two = (number: number | string): string => String(number).padStart(2, '0');

function offsetSeconds(zone: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = zone.match(/\d\d/g)?.map(Number) ?? [];
  return (zone[0] === '-' ? -1 : 1) * (3600 * hours + 60 * minutes + seconds);
}

/** An instant comes out in UTC. `onNoZone` hears of one that names no zone, and so is taken as UTC. */
export function readDate(
  text: string,
  column: Column,
  server: Server,
  onNoZone: () => void,
): string | Problem {
  if (/^-?infinity$/i.test(text)) return text.toLowerCase();
  const match = DATE.exec(text);
  if (!match) {
    return /^\d\d?[-/.]\d\d?[-/.]\d\d/.test(text)
      ? {
          code: 'AMBIGUOUS',
          message:
            'the date does not start with its year, so day and month could be confused; write it as 2024-12-31',
          position: 0,
        }
      : bad('the value is not a date such as 2024-12-31 or 2024-12-31 23:59:59');
  }
  const [year, month, day, hour, minute, second] = [1, 3, 4, 5, 6, 7].map((i) => Number(match[i] ?? 0));
  const [fraction = '', zone, beforeChrist] = match.slice(8);
  if (year * month * day === 0)
    return server.holdsInfinity ? bad(`${column.type} cannot hold a zero date`) : text;

  // The calendar repeats every 400 years, which keeps any year within the reach of Date.
  const counted = beforeChrist ? 1 - year : year;
  const shift = 400 * Math.floor(counted / 400) - 2000;
  const local = Date.UTC(counted - shift, month - 1, day, hour, minute, second);
  if (month > 12 || new Date(local).getUTCDate() !== day || hour > 23 || minute > 59 || second > 59)
    return bad('there is no such day or time');
  const offset = offsetSeconds(zone ?? '');
  if (column.family !== 'instant' && offset !== 0)
    return bad(`${column.type} has no time zone, and the value has an offset`);
  if (column.family === 'date' && hour + minute + second + Number(`0${fraction}`) > 0)
    return bad(`${column.type} cannot hold a time of day`);
  if (column.family === 'instant' && zone === undefined) onNoZone();

  const utc = new Date(local - 1000 * offset).toISOString();
  const utcYear = Number(utc.slice(0, 4)) + shift;
  const date = String(utcYear > 0 ? utcYear : 1 - utcYear).padStart(4, '0') + utc.slice(4, 10);
  const time = column.family === 'date' ? '' : ` ${utc.slice(11, 19)}${fraction}`;
  return `${date}${time}${utcYear > 0 ? '' : ' BC'}`;
}

/** MariaDB would read a bare 12 as twelve seconds. */
export function readTime(text: string): string | Problem {
  const [, hours, minutes, seconds = '00', fraction = ''] = TIME.exec(text) ?? [];
  if (hours === undefined) return bad('the value is not a time such as 23:59:59');
  return `${hours.replace(/\d+/, two)}:${minutes}:${seconds}${fraction}`;
}

const INTERVAL =
  /^(-?\d+ years? ?)?([+-]?\d+ mons? ?)?([+-]?\d+ days? ?)?(?:([+-]?\d+):(\d\d):(\d\d(?:\.\d+)?))?$/;

/** The server reads any other interval. One of, say, whole days would drop the rest, so it takes only the server's own spelling. */
export function readInterval(text: string, { type, finestUnit, scale = 6 }: Column): string | Problem {
  if (!finestUnit) return text;
  const parts = INTERVAL.exec(text)?.slice(1);
  if (!parts) return bad(`${type} takes only the form 1 year 2 mons 3 days 04:05:06`);
  const dropped =
    parts.slice(TIME_UNITS.indexOf(finestUnit) + 1).join('') + (parts[5]?.slice('00.'.length + scale) ?? '');
  return /[1-9]/.test(dropped) ? bad(`${type} cannot hold so fine a part`) : text;
}
