import { validateBorrowOptions } from "../internal/borrow_options.ts";
import type { LeaseSource } from "../internal/lease_record.ts";
import { PoolLease } from "../internal/pool_lease.ts";
import { isThenable, RESOLVED } from "../util/promises.ts";
import { refreshStack } from "../util/runtime.ts";
import { shouldKeepObject } from "./error_rule.ts";
import { Job } from "./job.ts";
import type { JobContext } from "./job_context.ts";
import {
  type ResolvedJobOptions,
  resolveJobOptions,
  USE_OPTIONS,
  type UseOptions,
} from "./options.ts";
import { createJobResponse, type IncompleteResponse } from "./response.ts";
import { checkResult, validateCallback } from "./result_rule.ts";
import type { JobCallback } from "./run.ts";

const ACTION = "use an object";

/** Borrows from `pool` for `callback`, and settles when the object has been returned or destroyed. */
export async function useObject<T, R>(
  pool: LeaseSource<T>,
  context: JobContext,
  callback: JobCallback<T, R>,
  userOptions: UseOptions | undefined,
): Promise<R> {
  validateCallback(ACTION, "callback", callback);
  validateBorrowOptions(userOptions, ACTION, USE_OPTIONS);
  const options = resolveUseOptions(context, userOptions);
  let object: T;
  try {
    object = await pool.borrowObject(options.borrowOptions);
  } catch (error) {
    throw refreshStack(error);
  }
  const lease = new PoolLease(pool, object);
  let { keepOnError } = options;
  let result: R;
  try {
    const returned = callback(object, lease);
    result = isThenable(returned) ? await returned as R : returned;
    // A later error means that the result was refused, and so a reply may be unread.
    keepOnError = false;
    const pendingCheck = checkResult(ACTION, result, object);
    const incomplete = pendingCheck && await pendingCheck;
    if (incomplete) return startBodyJob(lease, context, options, incomplete) as R;
  } catch (error) {
    const keepsObject = shouldKeepObject(keepOnError, error, context.host);
    // The caller can act on the callback's error, so it takes precedence.
    await Promise.allSettled([keepsObject ? lease.release() : lease.invalidate()]);
    throw error;
  }
  const released = lease.release();
  if (released !== RESOLVED) await released;
  return result;
}

function resolveUseOptions({ host }: JobContext, options?: UseOptions): ResolvedJobOptions {
  const defaults = host.getJobDefaults?.();
  if (host.canReplaceObjects?.() !== false) return resolveJobOptions(options, defaults);
  // A pool with no factory would shrink with every error.
  return resolveJobOptions(options, { ...defaults, keepOnError: defaults?.keepOnError ?? true });
}

/** Hands `lease` to a job that lasts until the body ends. `use` has no `signal` or `timeout`. */
function startBodyJob<T>(
  lease: PoolLease<T>,
  context: JobContext,
  options: ResolvedJobOptions,
  incomplete: IncompleteResponse,
): Response {
  try {
    const job = new Job(lease, context, { ...options, signal: undefined, timeout: Infinity });
    return createJobResponse(job, incomplete);
  } catch (error) {
    // The lease was revoked during the callback, so the body will have no reader.
    void Promise.allSettled([incomplete.body.cancel(error)]);
    throw error;
  }
}
