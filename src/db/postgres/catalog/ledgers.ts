/** One ledger should serve a database. Roles with schemas of their own can come to have several. */
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql, type Sql } from '../../sql.js';
import { quote } from '../core/server.js';

interface Found {
  schema: string;
  readable: boolean;
  /** Its owner, or a role that may write it, can reach the schema in question. */
  reaches: boolean;
}

/** The ledger in `schema` first, then that of the current schema, then the oldest. */
async function listLedgers(session: Session, schema: string | undefined): Promise<Found[]> {
  const rows = await session.records(
    sql`SELECT n.nspname AS schema, has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') AS readable,
        EXISTS (SELECT FROM pg_roles r, pg_namespace s WHERE s.nspname = ${schema ?? ''} AND has_schema_privilege(r.oid, s.oid, 'USAGE')
          AND (r.oid = c.relowner OR r.rolcanlogin AND NOT r.rolsuper AND has_schema_privilege(r.oid, n.oid, 'USAGE')
            AND has_table_privilege(r.oid, c.oid, 'INSERT'))) AS reaches
      FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relname = 'colcodec_jobs' AND relkind = 'r'
      ORDER BY nspname = ${schema ?? ''} DESC, nspname = current_schema() DESC, c.oid`,
  );
  return rows.map((row) => ({
    schema: row.schema,
    readable: row.readable === 't',
    reaches: row.reaches === 't',
  }));
}

export const ledgerSchemas = async (session: Session): Promise<string[]> =>
  (await listLedgers(session, undefined)).flatMap(({ schema, readable }) => (readable ? schema : []));

const jobsIn = (ledger: string, condition: Sql): Sql =>
  sql`SELECT id FROM ${quote(ledger, 'colcodec_jobs')} WHERE ${condition} ORDER BY id`;

/** The ledger's text is JSON, with all that is not ASCII escaped. */
const named = (column: Sql, name: string): Sql => sql`${column}::jsonb = to_jsonb(${name}::text)`;

/** A ledger leaves the name of its own schema empty. */
const inSchema = (ledger: string, schema: string): Sql =>
  named(sql`table_schema`, schema === ledger ? '' : schema);

/** Wherever the ledger lies it is found, so that another search path cannot hide a finished job. */
export async function ledgerSchema(
  session: Session,
  schema: string | undefined,
): Promise<string | undefined> {
  const usable = (await listLedgers(session, schema)).filter(
    (ledger) => ledger.readable || ledger.schema === schema,
  );
  if (usable.length > 1 && schema !== undefined) {
    for (const ledger of usable.filter(({ readable }) => readable)) {
      const jobs = await session.texts(
        sql`${jobsIn(ledger.schema, inSchema(ledger.schema, schema))} LIMIT 1`,
      );
      if (jobs.length > 0) return ledger.schema;
    }
  }
  const first = usable.find(({ reaches }) => reaches) ?? usable.at(0);
  if (first) return first.schema;
  const [current] = await session.texts(
    sql`SELECT current_schema() WHERE has_schema_privilege(current_schema(), 'CREATE')`,
  );
  return current ?? schema;
}

async function grantFor(session: Session, ledger: string): Promise<string> {
  const [grant] = await session.texts(
    sql`SELECT format('GRANT USAGE ON SCHEMA %1$I TO %2$I; GRANT SELECT, INSERT, UPDATE, DELETE ON %3$s TO %2$I', nspname, current_user,
        string_agg(format('%I.%I', nspname, relname), ', ' ORDER BY relname))
      FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE nspname = ${ledger} AND relkind = 'r' AND left(relname, 9) = 'colcodec_' GROUP BY nspname`,
  );
  return grant;
}

/** Roles that share no schema may each keep a ledger. Any other second ledger could hide a conversion. */
export async function rivalLedger(session: Session, own: string, table: Table): Promise<string | undefined> {
  const onTable = (ledger: string): Sql =>
    sql`kind IN ('convert', 'swap') AND state NOT IN ('undone', 'aborted') AND ${inSchema(ledger, table.schema)} AND ${named(sql`table_name`, table.name)}`;
  const ledgers = await listLedgers(session, table.schema);
  for (const { schema, readable, reaches } of ledgers) {
    if (schema === own) continue;
    if (!readable && reaches)
      return `the ledger in schema ${schema} may record a conversion of it, and this role cannot read that ledger. Have its owner run: ${await grantFor(session, schema)}`;
    const jobs = readable ? await session.texts(jobsIn(schema, onTable(schema))) : [];
    if (jobs.length > 0)
      return `its jobs (${jobs.join(', ')}) are in the ledger in schema ${schema}, and this command would use the one in ${own}. Run it as the role that began them`;
  }
  // Only a superuser gets here. The table's own roles would take that ledger for another tenant's, and pass it by.
  if (ledgers.find(({ schema }) => schema === own)?.reaches !== false) return undefined;
  const [role] = await session.texts(
    sql`SELECT rolname FROM pg_roles WHERE rolcanlogin AND NOT rolsuper AND has_schema_privilege(oid, ${table.schema}::text, 'USAGE') LIMIT 1`,
  );
  return (
    role &&
    `the ledger in schema ${own} belongs to a role with no access to schema ${table.schema}, so ${role} would not heed it. Run the command as ${role}`
  );
}
