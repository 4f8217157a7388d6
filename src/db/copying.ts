import type { Server } from './dialect.js';
import type { Column, Table } from './schema.js';
import type { Session } from './session.js';

/** What a copy needs of its target. */
export interface Copying {
  /** A column that holds every value of one from `origin`, if there is such a type. */
  mapColumn(column: Column, origin: Server, role: 'key' | 'value'): Column | undefined;
  createTable(session: Session, table: Table, key: Column[]): Promise<void>;
}
