import { PoolClosedError } from "../contract/errors.ts";
import type { Lease } from "../contract/lease.ts";
import type { BorrowOptions, KeyedObjectPool } from "../contract/pool.ts";
import { acquireLease } from "../internal/pool_lease.ts";
import { createDefaultJobContext, JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import type { JobOptions, UseOptions } from "../jobs/options.ts";
import { runJob } from "../jobs/run.ts";
import type { JobSource } from "../jobs/source.ts";
import { streamJob } from "../jobs/stream.ts";
import { useObject } from "../jobs/use.ts";
import type { BaseObjectPool } from "./base_object_pool.ts";
import { KeyLeaseSource } from "./key_lease_source.ts";
import { KeyView } from "./key_view.ts";

/**
 * The base of every keyed pool and decorator. A custom keyed pool extends it to inherit `run`,
 * `stream`, `use`, `lease`, `forKey` and `await using`.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 *
 * @example Pass one key to code that accepts only plain pools
 * ```ts
 * import { GenericKeyedObjectPool, type ObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericKeyedObjectPool((host: string) => ({ create: () => ({ host }) }));
 * const primary: ObjectPool<{ host: string }> = pool.forKey("primary");
 * await primary.addObject();
 * assert.equal(pool.numIdleFor("primary"), 1);
 * ```
 */
export abstract class BaseKeyedObjectPool<K, T> implements KeyedObjectPool<K, T>, AsyncDisposable {
  #closed = false;
  #jobContext: JobContext | undefined;

  /** Borrows an object of this key, which is active until it is returned or invalidated. */
  abstract borrowObject(key: K, options?: BorrowOptions): Promise<T>;
  /** Returns an object that was borrowed under this key, for reuse. */
  abstract returnObject(key: K, object: T): Promise<void>;
  /** Destroys an active object of this key that is broken. */
  abstract invalidateObject(key: K, object: T): Promise<void>;
  /** Creates one idle object for this key, if the pool has capacity. */
  abstract addObject(key: K): Promise<void>;
  /** Destroys the idle objects of one key, or of all keys. */
  abstract clear(key?: K): Promise<void>;
  /** How many objects of all keys are borrowed and not yet returned. */
  abstract get numActive(): number;
  /** How many objects of all keys are idle. */
  abstract get numIdle(): number;
  /** How many objects of this key are borrowed and not yet returned. */
  abstract numActiveFor(key: K): number;
  /** How many objects of this key are idle. */
  abstract numIdleFor(key: K): number;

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
   * Runs a job on an object of this key, as {@linkcode BaseObjectPool.run} does.
   *
   * @typeParam R The job's result.
   * @param key The key to borrow under.
   * @param job The callback. `lease.signal` aborts when the job does.
   * @param options The limits of the wait and of the job.
   * @returns The job's result.
   */
  run<R>(
    key: K,
    job: (object: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: JobOptions,
  ): Promise<R> {
    return runJob(new KeyLeaseSource(this, key), this[JOB_CONTEXT], job, options);
  }

  /**
   * Streams from a job on an object of this key, as {@linkcode BaseObjectPool.stream} does.
   *
   * @typeParam Chunk The type of a chunk.
   * @param key The key to borrow under.
   * @param job The callback. `lease.signal` aborts when the job does.
   * @param options The limits of the wait and of the job.
   * @returns Once the object is borrowed, a stream that reads from the job only on demand.
   */
  stream<Chunk>(
    key: K,
    job: (object: T, lease: Lease<T>) => JobSource<Chunk> | PromiseLike<JobSource<Chunk>>,
    options?: JobOptions,
  ): Promise<ReadableStream<Chunk>> {
    return streamJob(new KeyLeaseSource(this, key), this[JOB_CONTEXT], job, options);
  }

  /**
   * Borrows an object as a {@linkcode Lease}, which `await using` returns at the end of the block.
   *
   * @param key The key to borrow under.
   * @param options The options of the borrow.
   * @returns The lease.
   */
  lease(key: K, options?: BorrowOptions): Promise<Lease<T>> {
    return acquireLease(new KeyLeaseSource(this, key), options);
  }

  /**
   * Borrows an object of this key for `callback`, as {@linkcode BaseObjectPool.use} does.
   *
   * @typeParam R The callback's result.
   * @param key The key to borrow under.
   * @param callback It can call `lease.invalidate()` on a broken object.
   * @param options The options of the borrow, `keepOnError` and `readTimeout`.
   * @returns The callback's result.
   */
  use<R>(
    key: K,
    callback: (object: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: UseOptions,
  ): Promise<R> {
    return useObject(new KeyLeaseSource(this, key), this[JOB_CONTEXT], callback, options);
  }

  /**
   * Returns a view of one key as an ordinary pool. A closed view refuses new borrows and adds, and
   * leaves the keyed pool, its objects and its waiters as they are.
   *
   * @param key The key.
   * @returns The view.
   */
  forKey(key: K): BaseObjectPool<T> {
    return new KeyView(this, key);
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
 * Another name for {@linkcode BaseKeyedObjectPool}.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 */
export type KeyedJobPool<K, T> = BaseKeyedObjectPool<K, T>;
