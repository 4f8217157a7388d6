/** Finds out which DDL some work would send, by the work's own code, and sends none of it. */
import type { Work } from './link.js';
import type { Session } from './session.js';

const DDL = /^(ALTER|CREATE|DROP|COMMENT|GRANT|REVOKE)\b/;
/** What comes with DDL, and is left out of the list. */
const AROUND_DDL = /^(LOCK|USE|COMMIT|BEGIN)\b/;
const QUOTED_OR_SPACE = /('(?:[^'\\]|\\.)*'|"[^"]*"|`[^`]*`)|\s+(?=,|$)|(\s+)/gs;

const tidy = (statement: string): string =>
  statement
    .replace(/^\s*(\/\*.*?\*\/)?\s*/, '')
    .replace(QUOTED_OR_SPACE, (_, quoted?: string, space?: string) => quoted ?? (space ? ' ' : ''));

/** The work's reads are real, so it does not see what its own statements would have made. */
export async function recordDdl(real: Session, work: Work<unknown>): Promise<string[]> {
  const statements: string[] = [];
  const overrides: Partial<Session> = {
    onlyRecordsDdl: true,
    savepoint: (inner) => inner(),
    async query(statement) {
      const text = tidy(statement.parts[0]);
      if (DDL.test(text)) statements.push(text);
      else if (!AROUND_DDL.test(text)) return real.query(statement);
      return { rows: [], names: [], count: 0 };
    },
  };
  await work(Object.assign(Object.create(real) as Session, overrides));
  return statements;
}
