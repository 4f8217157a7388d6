/** The server as its administrator sees it: two schemas, and whatever tables are in them. */
import type { Knex } from 'knex';
import { createDatabase, familyOf, open, query } from '../../servers/server.js';

export interface TableName {
  schema: string;
  name: string;
}

export const qualified = ({ schema, name }: TableName): string => `${schema}.${name}`;

export const isLedger = ({ name }: TableName): boolean => /^colcodec_\D/.test(name);
export const isSwapLog = ({ name }: TableName): boolean => /^colcodec_\d/.test(name);

export class Site {
  private constructor(
    /** The connection of the administrator and the application. */
    readonly knex: Knex,
    /** colcodec's connection. */
    readonly tool: Knex,
    readonly isMariadb: boolean,
    /** The connections' own schema, and another. On MariaDB and MySQL they are databases. */
    readonly schemas: [home: string, other: string],
    readonly close: () => Promise<void>,
  ) {}

  /** `url` is of an account that may create databases. */
  static async create(url: string): Promise<Site> {
    const isMariadb = familyOf(url) === 'mariadb';
    const home = await createDatabase(url);
    const other = isMariadb ? await createDatabase(url) : undefined;
    const [knex, tool] = [await open(home.url), await open(home.url)];
    if (!other) await query(knex, 'CREATE SCHEMA other');
    return new Site(
      knex,
      tool,
      isMariadb,
      other ? [home.name, other.name] : ['public', 'other'],
      async () => {
        await Promise.all([knex.destroy(), tool.destroy()]);
        await home.drop();
        await other?.drop();
      },
    );
  }

  get blob(): string {
    return this.isMariadb ? 'BLOB' : 'bytea';
  }

  /** For an SQL condition. */
  get inSchemas(): string {
    return `IN ('${this.schemas.join("', '")}')`;
  }

  query<Row = Record<string, string>>(text: string): Promise<Row[]> {
    return query<Row>(this.knex, text);
  }

  async run(...statements: string[]): Promise<void> {
    for (const statement of statements) await this.query(statement);
  }

  tables(): Promise<TableName[]> {
    return this.query<TableName>(
      this.isMariadb
        ? `SELECT table_schema AS \`schema\`, table_name AS name FROM information_schema.tables WHERE table_schema ${this.inSchemas}`
        : `SELECT schemaname AS schema, tablename AS name FROM pg_tables WHERE schemaname ${this.inSchemas}`,
    );
  }

  /** With the invisible ones, and their types. */
  async columns({ schema, name }: TableName): Promise<Map<string, string>> {
    const rows = await this.query(
      this.isMariadb
        ? `SHOW COLUMNS FROM ${schema}.${name}`
        : `SELECT attname AS "Field", format_type(atttypid, atttypmod) AS "Type" FROM pg_attribute
            WHERE attrelid = '${schema}.${name}'::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    );
    return new Map(rows.map(({ Field, Type }) => [Field, String(Type)]));
  }

  async triggers({ schema, name }: TableName): Promise<{ name: string; statements: string[] }[]> {
    if (this.isMariadb) {
      const rows = await this.query(`SHOW TRIGGERS FROM ${schema} WHERE \`Table\` = '${name}'`);
      return rows.map(({ Trigger, Timing, Event, Statement }) => ({
        name: Trigger,
        statements: [
          `CREATE TRIGGER ${schema}.${Trigger} ${Timing} ${Event} ON ${schema}.${name} FOR EACH ROW ${Statement}`,
        ],
      }));
    }
    const rows = await this.query(
      `SELECT tgname, pg_get_triggerdef(oid) AS definition, tgenabled FROM pg_trigger
        WHERE tgrelid = '${schema}.${name}'::regclass ORDER BY 1`,
    );
    return rows.map(({ tgname, definition, tgenabled }) => ({
      name: tgname,
      statements: [
        definition,
        ...(tgenabled === 'A' ? [`ALTER TABLE ${schema}.${name} ENABLE ALWAYS TRIGGER ${tgname}`] : []),
      ],
    }));
  }

  renameTable(from: TableName, to: TableName): Promise<void> {
    if (this.isMariadb) return this.run(`RENAME TABLE ${qualified(from)} TO ${qualified(to)}`);
    const change = from.schema === to.schema ? `RENAME TO ${to.name}` : `SET SCHEMA ${to.schema}`;
    return this.run(`ALTER TABLE ${qualified(from)} ${change}`);
  }

  /** MariaDB has RENAME COLUMN only from 10.5. */
  async renameColumn(table: TableName, from: string, to: string): Promise<void> {
    if (!this.isMariadb) return this.run(`ALTER TABLE ${qualified(table)} RENAME ${from} TO ${to}`);
    const columns = await this.query(`SHOW FULL COLUMNS FROM ${qualified(table)} WHERE Field = '${from}'`);
    const [{ Type, Collation }] = columns;
    await this.run(
      `ALTER TABLE ${qualified(table)} CHANGE ${from} ${to} ${Type} ${Collation ? `COLLATE ${Collation}` : ''}`,
    );
  }
}
