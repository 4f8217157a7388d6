/** Gives the shadow the column's storage settings and grants, in the table and in each partition. */
import type { SwapParts } from '../../dialect/swapping.js';
import { holdsBytes } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, sql } from '../../sql.js';
import { withPartitions } from '../catalog/conditions.js';
import { quote } from '../core/server.js';

const STORAGE: Record<string, string> = { p: 'PLAIN', e: 'EXTERNAL', m: 'MAIN', x: 'EXTENDED' };
const COMPRESSION: Record<string, string> = { p: 'pglz', l: 'lz4' };

interface Attribute {
  attstorage: string;
  /** From PostgreSQL 14 on. */
  attcompression?: string;
  attstattarget: number | null;
  attoptions: string[];
}

/** Of the options, only those that a user sets: PostgreSQL 18.7 keeps one of its own there for each column. */
function parseAttribute(json: string): Attribute {
  const attribute = JSON.parse(json) as Omit<Attribute, 'attoptions'> & { attoptions: string[] | null };
  return {
    ...attribute,
    attoptions: (attribute.attoptions ?? []).filter((option) => option.startsWith('n_distinct')),
  };
}

async function copyStorage(session: Session, { target, column, shadow }: SwapParts): Promise<void> {
  const rows = await session.records(
    sql`SELECT a.attrelid::regclass::text AS relation, to_json(a) AS wanted, to_json(b) AS present
      FROM pg_attribute a JOIN pg_attribute b USING (attrelid)
      WHERE a.attrelid IN ${withPartitions(target.table)} AND a.attname = ${column.name} AND b.attname = ${shadow.name}`,
  );
  // A uuid is neither compressed nor stored apart.
  const areBothLong = [column, shadow].every(holdsBytes);
  for (const row of rows) {
    const [wanted, present] = [row.wanted, row.present].map(parseAttribute);
    const differs = (name: keyof Attribute): boolean => String(wanted[name]) !== String(present[name]);
    const changes = [
      areBothLong && differs('attstorage') && `SET STORAGE ${STORAGE[wanted.attstorage]}`,
      areBothLong &&
        differs('attcompression') &&
        `SET COMPRESSION ${COMPRESSION[wanted.attcompression ?? ''] ?? 'default'}`,
      differs('attstattarget') && `SET STATISTICS ${wanted.attstattarget ?? -1}`,
      differs('attoptions') && 'RESET (n_distinct, n_distinct_inherited)',
      differs('attoptions') && wanted.attoptions.length > 0 && `SET (${wanted.attoptions.join(', ')})`,
    ].flatMap((change) => (change ? sql`ALTER ${shadow.sql} ${raw(change)}` : []));
    if (changes.length > 0) await session.run(sql`ALTER TABLE ONLY ${raw(row.relation)} ${join(changes)}`);
  }
}

async function copyGrants(session: Session, { target, column, shadow }: SwapParts): Promise<void> {
  const grants = await session.records(
    sql`SELECT attrelid::regclass::text AS relation, attname AS name, privilege_type AS privilege, is_grantable AS grantable, rolname AS role
      FROM pg_attribute CROSS JOIN aclexplode(attacl) LEFT JOIN pg_roles r ON r.oid = grantee
      WHERE attrelid IN ${withPartitions(target.table)} AND attname IN (${column.name}, ${shadow.name})
      ORDER BY attname = ${column.name}`,
  );
  // The shadow's come first, so that a grant that was revoked during the swap does not come back.
  for (const { relation, name, privilege, grantable, role } of grants) {
    const [what, whom] = [
      sql`${raw(privilege)} (${shadow.sql}) ON ${raw(relation)}`,
      role ? quote(role) : raw('PUBLIC'),
    ];
    await session.run(
      name === shadow.name
        ? sql`REVOKE ${what} FROM ${whom} CASCADE`
        : sql`GRANT ${what} TO ${whom} ${raw(grantable === 't' ? 'WITH GRANT OPTION' : '')}`,
    );
  }
}

export async function copySettings(session: Session, parts: SwapParts): Promise<void> {
  await copyStorage(session, parts);
  await copyGrants(session, parts);
}
