import type { RoundTrip } from '../../dialect/dialect.js';
import { raw, sql } from '../../sql.js';
import type { PostgresServer } from './server.js';

export function createRoundTrip({ encoding }: PostgresServer): RoundTrip {
  return {
    received: (bytes) => sql`encode(${bytes}::bytea, 'hex')`,
    selected(kind, hex) {
      const bytes = raw(`decode('${hex}', 'hex')`);
      // No other encoding has all the sample's characters.
      if (kind === 'binary' || (kind === 'text' && encoding !== 'UTF8')) return bytes;
      return sql`convert_from(${bytes}, 'UTF8')${raw(kind === 'json' ? '::json::text' : '')}`;
    },
  };
}
