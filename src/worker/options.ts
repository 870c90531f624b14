import type { GenericObjectPoolOptions } from "../generic/generic_object_pool.ts";
import { JOB_OPTIONS, type JobDefaults, type JobOptions } from "../jobs/options.ts";
import {
  FINITE_POSITIVE,
  OBJECT,
  type OptionSchema,
  validateArgument,
  validateOptions,
  type Validator,
} from "../util/validation.ts";

/** The memory limits of each thread, in megabytes. Only Node enforces them. */
export interface ResourceLimits {
  /** The size of the main heap. */
  maxOldGenerationSizeMb?: number | undefined;
  /** The size of the heap for new objects. */
  maxYoungGenerationSizeMb?: number | undefined;
  /** The size of the range for generated code. */
  codeRangeSizeMb?: number | undefined;
  /** The size of the stack. */
  stackSizeMb?: number | undefined;
}

/** The options of a {@linkcode WorkerPool}: those of a generic pool whose objects are threads. */
export interface WorkerPoolOptions extends GenericObjectPoolOptions<object> {
  /**
   * The limit on threads.
   *
   * @default {navigator.hardwareConcurrency}
   */
  maxTotal?: number | undefined;
  /**
   * The defaults of every call's options.
   *
   * @default {{ keepOnError: true, abortGracePeriod: 1000 }}
   */
  jobDefaults?: JobDefaults | undefined;
  /** The memory limits of each new thread. A thread that exceeds them fails its call. */
  resourceLimits?: ResourceLimits | undefined;
}

/** The options of one call of a {@linkcode WorkerPool}. */
export interface CallOptions extends JobOptions {
  /**
   * How many milliseconds an aborted task has to end before its thread is replaced.
   *
   * @default {1000}
   */
  abortGracePeriod?: number | undefined;
  /**
   * Whether the thread is reused if the task throws. A function receives the error.
   *
   * @default {true}
   */
  keepOnError?: JobOptions["keepOnError"];
  /** The objects in `args`, such as an `ArrayBuffer`, to move to the thread in place of a copy. */
  transfer?: readonly object[] | undefined;
}

/** It names every member, because `configure` keeps the current value of one that is absent. */
const JOB_DEFAULTS: JobDefaults = {
  timeout: undefined,
  keepOnError: true,
  abortGracePeriod: 1000,
  readTimeout: undefined,
};

export const ARRAY: Validator = { expected: "an array", hasType: Array.isArray };

const SOURCE: Validator = {
  expected: 'an absolute URL, such as new URL("./tasks.ts", import.meta.url), ' +
    "or a function that returns a Worker",
  hasType: (value) =>
    typeof value === "function" || value instanceof URL ||
    typeof value === "string" && URL.canParse(value),
};

/** Our names for the options of piscina, tinypool and workerpool. */
const POOL_ALIASES: Record<string, string> = {
  maxThreads: "maxTotal",
  maxWorkers: "maxTotal",
  minThreads: "minTotal",
  minWorkers: "minTotal",
  concurrentTasksPerWorker: "maxLeasesPerObject",
};

/** Returns the schema of {@linkcode CallOptions}. A constant would be in every bundle. */
export function createCallSchema(): OptionSchema {
  return {
    ...JOB_OPTIONS,
    validators: { ...JOB_OPTIONS.validators, transfer: ARRAY },
    aliases: { ...JOB_OPTIONS.aliases, transferList: "transfer" },
  };
}

export function validateSource(source: unknown): void {
  validateArgument("create pool", "source", source, SOURCE);
}

/** {@linkcode toGenericOptions} for the constructor, where every default applies. */
export function toInitialOptions(
  options: WorkerPoolOptions,
  isSourceFunction: boolean,
): GenericObjectPoolOptions<object> {
  const action = "create pool";
  validateArgument(action, "options", options, OBJECT);
  const { maxTotal, jobDefaults = {} } = options;
  validateArgument(action, "jobDefaults", jobDefaults, OBJECT);
  const allOptions = { ...options, maxTotal, jobDefaults: { ...JOB_DEFAULTS, ...jobDefaults } };
  return toGenericOptions(action, allOptions, isSourceFunction);
}

/**
 * Validates what only a `WorkerPool` has, and returns the options for its generic pool. An option
 * that is present but undefined gets the default of a `WorkerPool`.
 *
 * @param isSourceFunction Whether the user constructs each Worker.
 */
export function toGenericOptions(
  action: string,
  options: WorkerPoolOptions,
  isSourceFunction: boolean,
): GenericObjectPoolOptions<object> {
  validateArgument(action, "options", options, OBJECT);
  const { resourceLimits, ...genericOptions } = options;
  const alias = Object.keys(POOL_ALIASES).find((name) => name in options);
  if (alias) validateOptions(action, { [alias]: true }, { validators: {}, aliases: POOL_ALIASES });
  validateResourceLimits(action, resourceLimits, isSourceFunction);
  if ("maxTotal" in options && options.maxTotal === undefined) {
    genericOptions.maxTotal = navigator.hardwareConcurrency;
  }
  if ("jobDefaults" in options) genericOptions.jobDefaults = fillJobDefaults(options.jobDefaults);
  return genericOptions;
}

function fillJobDefaults(changes: JobDefaults | undefined): JobDefaults {
  if (changes === undefined) return JOB_DEFAULTS;
  if (!OBJECT.hasType(changes)) return changes;
  const entries = Object.entries(changes);
  return Object.fromEntries(
    entries.map(([name, value]) => [name, value ?? JOB_DEFAULTS[name as keyof JobDefaults]]),
  );
}

function validateResourceLimits(action: string, limits: unknown, isSourceFunction: boolean): void {
  if (limits !== undefined && isSourceFunction) {
    throw new TypeError(
      `Cannot ${action} as 'resourceLimits' needs a URL as 'source': pass it to your Worker`,
    );
  }
  const validators = {
    maxOldGenerationSizeMb: FINITE_POSITIVE,
    maxYoungGenerationSizeMb: FINITE_POSITIVE,
    codeRangeSizeMb: FINITE_POSITIVE,
    stackSizeMb: FINITE_POSITIVE,
  };
  validateOptions(action, limits, { validators }, "resourceLimits");
}
