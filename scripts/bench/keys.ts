import type { Family } from '../servers/server.js';

export interface KeyKind {
  /** The key's columns, with the primary key. */
  columns: string;
  /** Their values, from an integer `id`. */
  values: string;
}

/** Text and UUID keys are random, so the rows arrive in no order of theirs. */
export function keyKinds(family: Family): Record<'integer' | 'text' | 'uuid' | 'composite', KeyKind> {
  const mariadb = family === 'mariadb';
  const digest = mariadb ? 'MD5(id)' : 'md5(id::text)';
  return {
    integer: { columns: 'id BIGINT PRIMARY KEY', values: 'id' },
    text: { columns: 'id CHAR(32) PRIMARY KEY', values: digest },
    uuid: mariadb
      ? { columns: 'id BINARY(16) PRIMARY KEY', values: `UNHEX(${digest})` }
      : { columns: 'id uuid PRIMARY KEY', values: `${digest}::uuid` },
    composite: { columns: 'grp INT, id BIGINT, PRIMARY KEY (grp, id)', values: 'FLOOR(id / 1000), id' },
  };
}
