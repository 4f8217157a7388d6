/** Logical replication carries rows but no DDL, so a subscriber stops at a column or a table that it lacks. */
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { NOTHING, sql } from '../../sql.js';
import { withPartitions } from './conditions.js';

export async function publications(session: Session, of: Table | string): Promise<string[]> {
  if (typeof of !== 'string') {
    // From PostgreSQL 15 on, a publication may list its columns, and then leaves a new one out.
    return session.texts(
      sql`SELECT DISTINCT pubname::text FROM pg_publication_tables t JOIN pg_publication p USING (pubname),
          LATERAL (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = schemaname AND relname = tablename) member
        WHERE member.oid IN ${withPartitions(of)} AND NOT EXISTS (
          SELECT FROM pg_publication_rel r WHERE prpubid = p.oid AND prrelid = member.oid AND to_jsonb(r) ->> 'prattrs' IS NOT NULL)
        ORDER BY 1`,
    );
  }
  const [bySchema] = await session.texts(
    sql`SELECT to_regclass('pg_catalog.pg_publication_namespace')::text`,
  );
  return session.texts(
    sql`SELECT pubname::text FROM pg_publication p WHERE puballtables
      ${bySchema ? sql`OR p.oid IN (SELECT pnpubid FROM pg_publication_namespace JOIN pg_namespace n ON n.oid = pnnspid WHERE nspname = ${of})` : NOTHING}
      ORDER BY 1`,
  );
}
