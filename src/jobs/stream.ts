import { validateBorrowOptions } from "../internal/borrow_options.ts";
import type { LeaseSource } from "../internal/lease_record.ts";
import { PoolLease } from "../internal/pool_lease.ts";
import { isThenable } from "../util/promises.ts";
import { refreshStack } from "../util/runtime.ts";
import { FUNCTION, validateArgument } from "../util/validation.ts";
import { Job } from "./job.ts";
import type { JobContext } from "./job_context.ts";
import { createJobStream } from "./job_stream.ts";
import { JOB_OPTIONS, type JobOptions, resolveJobOptions } from "./options.ts";
import type { JobCallback } from "./run.ts";
import { createSourceReader, type JobSource, type SourceReader } from "./source.ts";

const ACTION = "stream a job";

/** Runs `callback` as a job on an object of `pool`. The job ends when the source that it returns does. */
export async function streamJob<T, Chunk>(
  pool: LeaseSource<T>,
  context: JobContext,
  callback: JobCallback<T, JobSource<Chunk>>,
  userOptions: JobOptions | undefined,
): Promise<ReadableStream<Chunk>> {
  validateArgument(ACTION, "job", callback, FUNCTION);
  validateBorrowOptions(userOptions, ACTION, JOB_OPTIONS);
  const options = resolveJobOptions(userOptions, context.host.getJobDefaults?.());
  let object: T;
  try {
    object = await pool.borrowObject(options.borrowOptions);
  } catch (error) {
    throw refreshStack(error);
  }
  const lease = new PoolLease(pool, object);
  const job = new Job(lease, context, options);
  try {
    const result = callback(object, lease);
    const reader = isThenable(result)
      ? Promise.resolve(result as PromiseLike<JobSource<Chunk>>).then((source) =>
        openSource(job, source)
      )
      : openSource(job, result);
    return createJobStream(job, reader);
  } catch (error) {
    throw job.fail(error);
  }
}

/** As in `run`, the object of a refused result is destroyed regardless of `keepOnError`. */
function openSource<T, Chunk>(job: Job<T>, source: JobSource<Chunk>): SourceReader<Chunk> {
  try {
    return createSourceReader(source);
  } catch (error) {
    throw job.fail(error, false);
  }
}
