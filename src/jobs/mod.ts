export type { JobEvent, JobOutcome } from "./job_context.ts";
export type { JobDefaults, JobOptions, UseOptions } from "./options.ts";
export type { JobSource } from "./source.ts";
