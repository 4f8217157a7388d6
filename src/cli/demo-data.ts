import { createHash } from 'node:crypto';
import type { Knex } from 'knex';
import { toBase64 } from '../codec/index.js';

const ROWS = 2000;
const TYPES = { png: '89504e470d0a1a0a', pdf: '255044462d312e37', jpg: 'ffd8ffe000104a46' };

/** Some of the ways in which stored base64 gets damaged, by row. */
const DAMAGE: Record<number, (text: string) => string> = {
  137: (text) => `data:image/jpeg;base64,${text}`,
  512: (text) => text.replaceAll('\n', '\\n'),
  1024: (text) => `${text.slice(0, 300)}<truncated>`,
  1777: (text) => text.replaceAll('+', '-').replaceAll('/', '_'),
};

/** Makes the table `attachments`, with the same contents each time. */
export async function fillDemo(knex: Knex): Promise<number> {
  await knex.schema.createTable('attachments', (table) => {
    table.integer('id').primary();
    table.text('name').notNullable();
    table.text('sha256').notNullable();
    table.text('body');
  });
  const rows = Array.from({ length: ROWS }, (_, i) => {
    const id = i + 1;
    const [extension, signature] = Object.entries(TYPES)[id % 3];
    const noise = createHash('shake128', { outputLength: 500 + ((id * 37) % 2500) })
      .update(String(id))
      .digest();
    const file = Buffer.concat([Buffer.from(signature, 'hex'), noise]);
    const body = toBase64(file);
    return {
      id,
      name: `scan-${id}.${extension}`,
      sha256: createHash('sha256').update(file).digest('hex'),
      body: DAMAGE[id]?.(body) ?? body,
    };
  });
  for (let at = 0; at < ROWS; at += 250) await knex('attachments').insert(rows.slice(at, at + 250));
  return ROWS;
}
