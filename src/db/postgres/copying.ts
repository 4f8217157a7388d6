import type { Copying } from '../copying.js';
import { copyCatalog } from './copying-catalog.js';
import { copyDdl } from './copying-ddl.js';
import { copyRows } from './copying-rows.js';
import { copyTypes } from './copying-types.js';

export const copying: Copying = { ...copyCatalog, ...copyTypes, ...copyDdl, ...copyRows };
