import type { BorrowOptions } from "../contract/pool.ts";
import { BORROW_OPTIONS } from "../internal/borrow_options.ts";
import { DURATION, type OptionSchema, POSITIVE_DURATION } from "../util/validation.ts";

/** The options of `use`. Those of a borrow apply only to the wait for an object. */
export interface UseOptions extends BorrowOptions {
  /**
   * Whether the object is reused after the callback throws. A function receives the error, and must
   * return `true` to keep the object. It does not apply after an abort or a timeout.
   *
   * @default {false}
   */
  keepOnError?: boolean | ((error: unknown) => boolean) | undefined;
  /**
   * How many milliseconds the reader of a stream or of a `Response` body may go without requesting
   * a chunk. The job then fails with `JobTimeoutError`. Time spent waiting for a chunk is not counted.
   *
   * @default {60000}
   */
  readTimeout?: number | undefined;
}

/** The options of `run` and `stream`. */
export interface JobOptions extends UseOptions {
  /** Aborts the wait or the job, which rejects at once with `signal.reason`. */
  signal?: AbortSignal | undefined;
  /**
   * How many milliseconds the job may take from the start of its lease, including its stream or
   * `Response` body. It then rejects with `JobTimeoutError`. `maxWait` limits the wait before that.
   *
   * @default {Infinity}
   */
  timeout?: number | undefined;
  /**
   * How many milliseconds a job keeps its object after an abort or a timeout. The caller is rejected
   * and `lease.signal` aborts at once. If the job resolves in time, or its stream ends, the object is
   * reused. Otherwise it is destroyed. A job that stops early and leaves a reply unread must throw.
   *
   * @default {0}
   */
  abortGracePeriod?: number | undefined;
}

/** The options that a pool's `jobDefaults` sets for every call. A call's own options override them. */
export type JobDefaults = Pick<
  JobOptions,
  "timeout" | "keepOnError" | "abortGracePeriod" | "readTimeout"
>;

/** The options of one job, each read once, with the defaults applied. */
export interface ResolvedJobOptions {
  readonly borrowOptions: BorrowOptions | undefined;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly keepOnError: boolean | ((error: unknown) => boolean);
  readonly abortGracePeriod: number;
  readonly readTimeout: number;
}

const DEFAULTS: ResolvedJobOptions = {
  borrowOptions: undefined,
  signal: undefined,
  timeout: Infinity,
  keepOnError: false,
  abortGracePeriod: 0,
  readTimeout: 60_000,
};

const USE_VALIDATORS: OptionSchema["validators"] = {
  keepOnError: {
    expected: "a boolean, or a function that tests the job's error",
    hasType: (value) => typeof value === "boolean" || typeof value === "function",
  },
  readTimeout: POSITIVE_DURATION,
};

/** Validates the `jobDefaults` option of a pool. */
export const JOB_DEFAULTS: OptionSchema = {
  validators: { timeout: POSITIVE_DURATION, abortGracePeriod: DURATION, ...USE_VALIDATORS },
};

/** Validates the options of `run` and `stream`. */
export const JOB_OPTIONS: OptionSchema = {
  ...BORROW_OPTIONS,
  validators: { ...BORROW_OPTIONS.validators, ...JOB_DEFAULTS.validators },
  aliases: { ...BORROW_OPTIONS.aliases, jobTimeout: "timeout", taskTimeout: "timeout" },
};

const USE_RUN = "call 'run', which can abort its callback";

/** Validates the options of `use`. */
export const USE_OPTIONS: OptionSchema = {
  ...BORROW_OPTIONS,
  validators: { ...BORROW_OPTIONS.validators, ...USE_VALIDATORS },
  hints: { timeout: USE_RUN, abortGracePeriod: USE_RUN },
};

/** Merges valid `options` over the pool's `defaults`. An undefined value counts as unset. */
export function resolveJobOptions(
  options: JobOptions | undefined,
  defaults: JobDefaults | undefined,
): ResolvedJobOptions {
  if (options === undefined && defaults === undefined) return DEFAULTS;
  return {
    borrowOptions: options && pickBorrowOptions(options),
    signal: options?.signal,
    timeout: options?.timeout ?? defaults?.timeout ?? DEFAULTS.timeout,
    keepOnError: options?.keepOnError ?? defaults?.keepOnError ?? DEFAULTS.keepOnError,
    abortGracePeriod: options?.abortGracePeriod ?? defaults?.abortGracePeriod ??
      DEFAULTS.abortGracePeriod,
    readTimeout: options?.readTimeout ?? defaults?.readTimeout ?? DEFAULTS.readTimeout,
  };
}

/** Copies only the options that are set, because a custom pool may spread them over its defaults. */
function pickBorrowOptions(options: JobOptions): BorrowOptions | undefined {
  const { signal, maxWait, blockWhenExhausted, priority } = options;
  let picked: BorrowOptions | undefined;
  if (signal !== undefined) picked = { signal };
  if (maxWait !== undefined) (picked ??= {}).maxWait = maxWait;
  if (blockWhenExhausted !== undefined) (picked ??= {}).blockWhenExhausted = blockWhenExhausted;
  if (priority !== undefined) (picked ??= {}).priority = priority;
  return picked;
}
