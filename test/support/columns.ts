/** Columns as each dialect's catalogue would describe them, for tests that have no server. */
import { parseColumn as fromMariadb } from '../../src/db/mariadb/catalog/columns.js';
import { parseColumn as fromPostgres } from '../../src/db/postgres/catalog/columns.js';

const valueLimit = { bytes: 1000, setting: 'the limit' };
export const MARIADB = { product: 'MariaDB', textHoldsNul: true, holdsInfinity: false, valueLimit };
export const POSTGRES = { product: 'PostgreSQL', textHoldsNul: false, holdsInfinity: true, valueLimit };

/** Such as `varchar(5)`, `int unsigned` or `decimal(6,2)`. */
export function mariadb(type, charset = 'utf8mb4') {
  const [base, first, second] = type.split(/[(,) ]/);
  const isText = /char|text|enum|set/.test(base);
  const bytes = /blob|text/.test(base)
    ? 65_535
    : /char|binary/.test(base)
      ? first * (isText && charset === 'utf8mb4' ? 4 : 1)
      : undefined;
  return fromMariadb(MARIADB, {
    ...{ COLUMN_NAME: 'v', COLUMN_TYPE: type, DATA_TYPE: base, IS_NULLABLE: 'YES', EXTRA: '' },
    ...{
      CHARACTER_SET_NAME: isText ? charset : undefined,
      CHARACTER_OCTET_LENGTH: bytes,
      CHARACTER_MAXIMUM_LENGTH: first,
    },
    ...(base === 'decimal' && { NUMERIC_PRECISION: first, NUMERIC_SCALE: second }),
    ...(/time/.test(base) && { DATETIME_PRECISION: first ?? 0 }),
  });
}

/** `typname` is the catalogue's own name for the type, such as `int4`. */
export function postgres(type, typname = type.split(/[( ]/)[0]) {
  const base = typname === 'interval' ? typname : type.replace(/\(.*\)/, '');
  return fromPostgres({ name: 'v', type, base, typname, required: 'f', visible: 't' });
}

/** A step's answer as text: the value, null, or the code of the problem. */
export const shown = (result) =>
  Buffer.isBuffer(result) ? result.toString('latin1') : (result?.code ?? result);
