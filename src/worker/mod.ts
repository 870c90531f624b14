export type { CallOptions, ResourceLimits, WorkerPoolOptions } from "./options.ts";
export type { CallParameters, TaskChunk, TaskName, TaskResult } from "./task_types.ts";
export { exposeTasks } from "./thread/expose_tasks.ts";
export type { TaskContext } from "./thread/task_context.ts";
export { WorkerPool } from "./worker_pool.ts";
