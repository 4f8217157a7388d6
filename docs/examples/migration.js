import { columnMigration } from 'colcodec';

export const { up, down, config } = columnMigration({
  name: 'decode-mail',
  convert: [{ table: 'mail', column: 'body', decode: 'base64' }],
});
