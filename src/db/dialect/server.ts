export interface Server {
  product: 'MariaDB' | 'MySQL' | 'PostgreSQL';
  version: string;
  /** Equal for two connections to the same server, and on PostgreSQL the same database. */
  identity: string;
  currentSchema: string | undefined;
  /** What the server calls itself, for people to read. */
  address: string;
  /** The largest value that one statement can store, and the setting behind that. */
  valueLimit: { bytes: number; setting: string };
  /** Whether `Body` names the column `body`. */
  foldsColumnNames: boolean;
  textHoldsNul: boolean;
  /** Its floats and dates can be infinite, but no date is zero. */
  holdsInfinity: boolean;
  /** Its JSON parser can miss the nearest double, as MySQL 8.0's does. */
  roundsJsonRoughly?: boolean;
  /** Whether a schema change stays part of its transaction. */
  transactionalDdl: boolean;
  /** Other nodes take writes too, as in a Galera cluster, and no lock taken here holds there. */
  multiPrimary?: boolean;
}
