import type { Knex } from 'knex';

// docs/architecture.md describes these tables. Text columns hold only ASCII: JSON with the rest escaped.
const TABLES: Record<string, (table: Knex.CreateTableBuilder) => void> = {
  colcodec_jobs(table) {
    table.increments('id');
    table.string('kind', 16).notNullable();
    table.text('table_schema').notNullable();
    table.text('table_name').notNullable();
    table.string('state', 16).notNullable();
    table.text('spec', 'longtext').notNullable();
    table.text('result');
    table.string('started_at', 32).notNullable();
    table.string('finished_at', 32);
  },
  colcodec_ranges(table) {
    table.integer('job_id').notNullable();
    table.integer('range_no').notNullable();
    table.string('phase', 16).notNullable();
    table.text('after_key');
    table.text('upto_key');
    table.bigInteger('size').notNullable();
    table.bigInteger('batches').notNullable();
    table.smallint('done').notNullable();
    table.text('counts').notNullable();
    table.primary(['job_id', 'range_no']);
  },
  colcodec_rejects(table) {
    table.bigIncrements('id');
    table.integer('job_id').notNullable();
    table.string('cell_id', 32).notNullable();
    table.string('code', 16).notNullable();
    table.text('row_key').notNullable();
    table.text('warning').notNullable();
  },
  colcodec_undo(table) {
    table.integer('job_id').notNullable();
    table.string('name', 32).notNullable();
    table.integer('part').notNullable();
    table.string('written', 32);
    table.specificType('data', isMysql(table) ? 'longblob' : 'bytea').notNullable();
    table.primary(['job_id', 'name', 'part']);
  },
};

const REJECT_INDEXES = {
  colcodec_rejects_cell: ['job_id', 'cell_id'],
  colcodec_rejects_order: ['job_id', 'id'],
};
const ER_DUP_KEYNAME = 1061;

function isMysql(builder: unknown): boolean {
  return (builder as { client: Knex.Client }).client.driverName === 'mysql2';
}

function schemaOf(knex: Knex): Knex.SchemaBuilder {
  const { ledgerSchema } = knex.userParams as { ledgerSchema?: string };
  return ledgerSchema === undefined ? knex.schema : knex.schema.withSchema(ledgerSchema);
}

/** MariaDB commits each statement, so after a kill this runs again over whatever it had made. */
export async function up(knex: Knex): Promise<void> {
  for (const [name, define] of Object.entries(TABLES)) {
    if (await schemaOf(knex).hasTable(name)) continue;
    await schemaOf(knex).createTable(name, (table) => {
      if (isMysql(knex)) {
        table.engine('InnoDB');
        table.charset('utf8mb4');
        table.collate('utf8mb4_bin');
      }
      define(table);
    });
  }
  for (const [name, columns] of Object.entries(REJECT_INDEXES)) {
    try {
      await schemaOf(knex).alterTable('colcodec_rejects', (table) => void table.index(columns, name));
    } catch (error) {
      if ((error as { errno?: number }).errno !== ER_DUP_KEYNAME) throw error;
    }
  }
}

export async function down(knex: Knex): Promise<void> {
  for (const name of Object.keys(TABLES)) await schemaOf(knex).dropTableIfExists(name);
}
