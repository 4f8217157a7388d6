import type { Knex } from 'knex';

const owned = new WeakSet<Knex>();

export function markOwned(knex: Knex): Knex {
  owned.add(knex);
  return knex;
}

/** Whether colcodec made this pool, so that no code of the caller's uses its connections. */
export const ownsPool = (knex: Knex): boolean => owned.has(knex);
