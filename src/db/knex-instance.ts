/**
 * A Knex instance or transaction. It is described by its shape, because the `Knex` types of two releases of knex do
 * not accept each other, and the caller's release need not be colcodec's.
 */
export interface KnexInstance {
  client: unknown;
  isTransaction?: boolean;
  transaction(...args: never[]): unknown;
}

/** Whether its pool would hand out one more connection without waiting for another to come back. */
export function hasSpareConnection({ client, isTransaction }: KnexInstance): boolean {
  const { pool } = client as { pool?: { max: number; numUsed(): number } };
  return !isTransaction && pool !== undefined && pool.numUsed() < pool.max;
}

/** PGlite runs in this process, so there is no server to wait for and no other client. */
export const isEmbedded = ({ client }: KnexInstance): boolean => 'pglite' in (client as object);
