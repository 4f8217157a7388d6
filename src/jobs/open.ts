import { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import type { Events } from '../events.js';
import { name, runShape } from '../plan/options.js';
import { Context } from './context.js';

/** The options of every command that works on the ledger alone. */
export const ledgerShape = { schema: name.optional(), onNotice: runShape.onNotice };

/** For a command that has no pacing flags. */
export const open = (knex: KnexInstance, { onNotice }: Events): Promise<Context> =>
  Context.open(knex, z.object(runShape).parse({ onNotice }));
