import { PoolClosedError } from "../contract/errors.ts";
import { acquireLease } from "../internal/pool_lease.ts";
import { createDefaultJobContext, JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import type { JobOptions, UseOptions } from "../jobs/options.ts";
import { runJob } from "../jobs/run.ts";
import type { JobSource } from "../jobs/source.ts";
import { streamJob } from "../jobs/stream.ts";
import { useObject } from "../jobs/use.ts";
import type { Lease } from "../contract/lease.ts";
import type { BorrowOptions, ObjectPool } from "../contract/pool.ts";

/**
 * The base of every asynchronous pool and decorator. A custom pool extends it to inherit `run`,
 * `stream`, `use`, `lease` and `await using`.
 *
 * @typeParam T The pooled object.
 *
 * @example A pool that keeps nothing
 * ```ts
 * import { BaseObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * class FreshBuffers extends BaseObjectPool<Uint8Array> {
 *   numActive = 0;
 *   numIdle = 0;
 *   async borrowObject() {
 *     this.assertOpen();
 *     this.numActive++;
 *     return new Uint8Array(16);
 *   }
 *   async returnObject() {
 *     this.numActive--;
 *   }
 *   invalidateObject = this.returnObject;
 *   async addObject() {}
 *   async clear() {}
 * }
 *
 * await using pool = new FreshBuffers();
 * assert.equal(await pool.use((buffer) => buffer.length), 16);
 * assert.equal(pool.numActive, 0);
 * ```
 */
export abstract class BaseObjectPool<T> implements ObjectPool<T>, AsyncDisposable {
  #closed = false;
  #jobContext: JobContext | undefined;

  /** Borrows an object, which is active until it is returned or invalidated. */
  abstract borrowObject(options?: BorrowOptions): Promise<T>;
  /** Returns an active object for reuse. */
  abstract returnObject(object: T): Promise<void>;
  /** Destroys an active object that is broken. */
  abstract invalidateObject(object: T): Promise<void>;
  /** Creates one idle object, if the pool has capacity. */
  abstract addObject(): Promise<void>;
  /** Destroys the idle objects. */
  abstract clear(): Promise<void>;
  /** How many objects are borrowed and not yet returned. */
  abstract get numActive(): number;
  /** How many objects are idle. */
  abstract get numIdle(): number;

  /** Whether the pool has been closed. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Marks the pool as closed. A subclass calls this, then frees what it holds. */
  close(): Promise<void> {
    this.#closed = true;
    return Promise.resolve();
  }

  /**
   * Checks that the pool is open.
   *
   * @throws {PoolClosedError} If it is closed.
   */
  assertOpen(): void {
    if (this.closed) throw new PoolClosedError("Cannot use the pool as it is closed");
  }

  /**
   * Borrows an object for `job`, and settles as soon as the job does. If the job throws, the object
   * is destroyed. If `signal` aborts, `timeout` elapses or the pool revokes the lease, the job is
   * aborted: this rejects at once, the object is destroyed, and the job's own result is discarded.
   * `keepOnError` and `abortGracePeriod` let the object be reused instead.
   *
   * If the job returns a `Response` whose body is not complete, this resolves with a copy of it, and
   * the job continues until that body ends.
   *
   * @typeParam R The job's result.
   * @param job The callback. `lease.signal` aborts when the job does.
   * @param options The limits of the wait and of the job.
   * @returns The job's result.
   * @throws {JobTimeoutError} If the job exceeds `timeout`.
   * @throws {ObjectLostError} If its object is invalidated, or its lease is revoked.
   * @throws {TypeError} If the job is a generator, or its result is or has a stream or an iterator.
   *
   * @example A job that hangs costs one object, and the next job gets a new one
   * ```ts
   * import { GenericObjectPool } from "@millpond/pool";
   * import assert from "node:assert/strict";
   *
   * let nextId = 0;
   * await using pool = new GenericObjectPool({ create: () => ({ id: nextId++ }) }, { maxTotal: 1 });
   * const hung = pool.run(() => new Promise(() => {}), { timeout: 10 });
   * await assert.rejects(hung, { code: "JOB_TIMEOUT" });
   * assert.equal(await pool.run((worker) => worker.id), 1);
   * ```
   */
  run<R>(
    job: (object: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: JobOptions,
  ): Promise<R> {
    return runJob(this, this[JOB_CONTEXT], job, options);
  }

  /**
   * Like {@linkcode BaseObjectPool.run}, for a job that returns a `ReadableStream` or an async
   * iterable. The job ends when that does. It is aborted if the reader cancels, or stops reading for
   * `readTimeout`. `timeout` and `signal` cover the whole stream, and an error that occurs after this
   * has resolved goes to the reader.
   *
   * @typeParam Chunk The type of a chunk.
   * @param job The callback. `lease.signal` aborts when the job does.
   * @param options The limits of the wait and of the job.
   * @returns Once the object is borrowed, a stream that reads from the job only on demand.
   *
   * @example Keep the object until the body has been sent
   * ```ts
   * import { GenericObjectPool } from "@millpond/pool";
   * import assert from "node:assert/strict";
   *
   * await using pool = new GenericObjectPool({ create: () => new TextEncoder() });
   * const body = await pool.stream(async function* (encoder) {
   *   for (const word of ["mill", "pond"]) yield encoder.encode(word);
   * }, { timeout: 5_000 });
   * assert.equal(pool.numActive, 1);
   * assert.equal(await new Response(body).text(), "millpond");
   * assert.equal(pool.numActive, 0);
   * ```
   */
  stream<Chunk>(
    job: (object: T, lease: Lease<T>) => JobSource<Chunk> | PromiseLike<JobSource<Chunk>>,
    options?: JobOptions,
  ): Promise<ReadableStream<Chunk>> {
    return streamJob(this, this[JOB_CONTEXT], job, options);
  }

  /**
   * Borrows an object as a {@linkcode Lease}, which `await using` returns at the end of the block.
   *
   * @param options The options of the borrow.
   * @returns The lease.
   */
  lease(options?: BorrowOptions): Promise<Lease<T>> {
    return acquireLease(this, options);
  }

  /**
   * Borrows an object for `callback`, and settles when the object has been returned. If the callback
   * throws, the object is destroyed unless `keepOnError` accepts the error. Results are treated as in
   * {@linkcode BaseObjectPool.run}, but nothing aborts the callback.
   *
   * @typeParam R The callback's result.
   * @param callback It can call `lease.invalidate()` on a broken object.
   * @param options The options of the borrow, `keepOnError` and `readTimeout`.
   * @returns The callback's result.
   */
  use<R>(
    callback: (object: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: UseOptions,
  ): Promise<R> {
    return useObject(this, this[JOB_CONTEXT], callback, options);
  }

  /** @internal */
  get [JOB_CONTEXT](): JobContext {
    return this.#jobContext ??= createDefaultJobContext();
  }

  /** Closes the pool. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Another name for {@linkcode BaseObjectPool}.
 *
 * @typeParam T The pooled object.
 */
export type JobPool<T> = BaseObjectPool<T>;
