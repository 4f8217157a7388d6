import type { Knex } from 'knex';
import { z } from 'zod';
import { Context } from '../../engine/context.js';
import { runShape } from '../../plan/options.js';

/** For a command that has no pacing flags. */
export const open = (knex: Knex): Promise<Context> => Context.open(knex, z.object(runShape).parse({}));
