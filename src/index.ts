export * from './codec/index.js';
export { ColcodecError, type ErrorCode } from './errors.js';
export type { Notice, Progress, Warning, WarningCode } from './events.js';
export { decodeColumn, encodeColumn, recodeColumn } from './operations/convert/convert-column.js';
export type { ConvertOptions, RecodeOptions } from './operations/convert/options.js';
export type { ConvertResult } from './operations/convert/result.js';
export { copyTables, type CopyOptions, type CopyResult } from './operations/copy/copy-tables.js';
export {
  verifyCopy,
  type VerifyCopyOptions,
  type VerifyCopyResult,
} from './operations/copy/verify/verify-copy.js';
export { exportTable, type ExportResult } from './operations/export/export-table.js';
export type { ExportOptions } from './operations/export/plan.js';
export type { ImportOptions } from './operations/import/plan.js';
export { importTable, type ImportResult } from './operations/import/import-table.js';
export { forgetAll } from './operations/forget/forget-all.js';
export { forgetJob } from './operations/forget/forget-job.js';
export { listRejects } from './operations/rejects/list-rejects.js';
export { listJobs, type JobStatus } from './operations/status/list-jobs.js';
export { checkParity, type ParityOptions, type ParityResult } from './operations/parity/check-parity.js';
export { scanColumns, type ScanOptions, type ScanResult } from './operations/scan/scan-columns.js';
export { abortSwap } from './operations/swap/abort.js';
export { completeSwap, type SwapCompleteOptions } from './operations/swap/complete.js';
export type { SwapResult } from './operations/swap/result.js';
export { startSwap, type SwapStartOptions } from './operations/swap/start.js';
export { undoJob, type UndoOptions, type UndoResult } from './operations/undo/undo-job.js';
export { verifyColumn, type VerifyOptions, type VerifyResult } from './operations/verify/verify-column.js';
export { verifyJob, type VerifyJobOptions, type VerifyJobResult } from './operations/verify/verify-job.js';
export { applyPlan, type ApplyOptions, type ApplyResult } from './plan-file/apply.js';
export { completePlan } from './plan-file/complete.js';
export { forgetPlan } from './plan-file/forget.js';
export { columnMigration } from './plan-file/migration.js';
export type { ColumnPlan } from './plan-file/schema.js';
export { planStatus } from './plan-file/status.js';
export { undoPlan } from './plan-file/undo.js';
export { verifyPlan } from './plan-file/verify.js';
