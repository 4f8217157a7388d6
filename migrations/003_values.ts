// Format 3 has format 2's tables, with new kinds of rows: fingerprints that do not depend on a row's key, records of
// `into` jobs and swaps, and marks. This migration's name in `colcodec_migrations` makes an earlier release refuse the
// ledger, which it would misread.

export async function up(): Promise<void> {}

export async function down(): Promise<void> {}
