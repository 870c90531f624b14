import type { Lease } from "../contract/lease.ts";
import { validateBorrowOptions } from "../internal/borrow_options.ts";
import type { LeaseSource } from "../internal/lease_record.ts";
import { PoolLease } from "../internal/pool_lease.ts";
import { isThenable, rejectAtCaller } from "../util/promises.ts";
import { hasRecapturedStack } from "../util/runtime.ts";
import { Job } from "./job.ts";
import type { JobContext } from "./job_context.ts";
import {
  JOB_OPTIONS,
  type JobOptions,
  type ResolvedJobOptions,
  resolveJobOptions,
} from "./options.ts";
import { createJobResponse } from "./response.ts";
import { checkResult, validateCallback } from "./result_rule.ts";

/** The callback of `run`, `use` or `stream`. */
export type JobCallback<T, R> = (object: T, lease: Lease<T>) => R | PromiseLike<R>;

const ACTION = "run a job";

let lastResolve: unknown;
let lastReject: ((error: unknown) => void) | undefined;

/** The executor of every job's promise. On Bun, a closure for each adds a tenth to a borrow. */
function captureResolvers(resolve: unknown, reject: (error: unknown) => void): void {
  lastResolve = resolve;
  lastReject = reject;
}

/** Runs `callback` as a job on an object of `pool`. Settles when it does, or when it is aborted. */
export function runJob<T, R>(
  pool: LeaseSource<T>,
  context: JobContext,
  callback: JobCallback<T, R>,
  userOptions: JobOptions | undefined,
): Promise<R> {
  let options: ResolvedJobOptions;
  try {
    validateCallback(ACTION, "job", callback);
    validateBorrowOptions(userOptions, ACTION, JOB_OPTIONS);
    options = resolveJobOptions(userOptions, context.host.getJobDefaults?.());
  } catch (error) {
    return Promise.reject(error);
  }
  const promise = new Promise<R>(captureResolvers);
  const resolve = lastResolve as (result: R | PromiseLike<R>) => void;
  const reject = lastReject!;
  lastResolve = lastReject = undefined;
  void executeJob(pool, context, callback, options, resolve, reject);
  return promise;
}

/**
 * Settles the caller's promise, unless an abort does first. It never rejects. `Promise.race` would
 * be simpler, but its extra promises add a quarter to the cost of a borrow.
 */
async function executeJob<T, R>(
  pool: LeaseSource<T>,
  context: JobContext,
  callback: JobCallback<T, R>,
  options: ResolvedJobOptions,
  resolve: (result: R | PromiseLike<R>) => void,
  reject: (error: unknown) => void,
): Promise<void> {
  let object: T;
  let lease: PoolLease<T>;
  let job: Job<T>;
  try {
    object = await pool.borrowObject(options.borrowOptions);
    lease = new PoolLease(pool, object);
    job = new Job(lease, context, options);
  } catch (error) {
    return hasRecapturedStack(error) ? rejectAtCaller({ resolve, reject }, error) : reject(error);
  }
  job.onAbort(reject);
  let { keepOnError } = options;
  try {
    let result = callback(object, lease);
    if (isThenable(result)) result = await result as R;
    // A later error means that the result was refused, and so a reply may be unread.
    keepOnError = false;
    const pendingCheck = checkResult(ACTION, result, object);
    const incomplete = pendingCheck && await pendingCheck;
    if (incomplete) return resolve(createJobResponse(job, incomplete) as R);
    job.succeed();
    resolve(result);
  } catch (error) {
    reject(job.fail(error, keepOnError));
  }
}
