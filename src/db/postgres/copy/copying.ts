import type { Copying } from '../../dialect/copying.js';
import { copyDdl } from './ddl.js';
import { copyCatalog } from './facts.js';
import { copyRows } from './rows.js';
import { copyTypes } from './types.js';

export const copying: Copying = { ...copyCatalog, ...copyTypes, ...copyDdl, ...copyRows };
