import { BaseKeyedObjectPool } from "../base/base_keyed_object_pool.ts";
import { type Clock, systemClock } from "../contract/clock.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { resolveKeyId } from "../internal/keys.ts";
import { BIND_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { summarizePool } from "../internal/pool_summary.ts";
import { JOB_CONTEXT, JobContext } from "../jobs/job_context.ts";
import { type Fields, formatFields, INSPECT } from "../util/inspect.ts";
import { type InnerKeyedPool, TRACKS_LEASES, tracksLeases } from "./inner_pool.ts";

/**
 * A keyed pool that forwards every call to an inner pool. Each decorator is written once, as a
 * subclass, and `decoratePlainPool` derives its plain form.
 *
 * A custom inner pool may throw or return no promise, so every method normalizes the result.
 * `borrowObject` and `returnObject` do so without allocating a closure or a promise.
 */
export class Decorator<K, T> extends BaseKeyedObjectPool<K, T> {
  readonly [TRACKS_LEASES]: boolean;
  readonly #inner: InnerKeyedPool<K, T>;
  readonly #jobContext: JobContext;

  /** @param clock The clock of job timeouts, if `inner` has no job context. */
  constructor(inner: InnerKeyedPool<K, T>, clock: Clock = systemClock) {
    super();
    this[TRACKS_LEASES] = tracksLeases(inner);
    this.#inner = inner;
    this.#jobContext = inner[JOB_CONTEXT] ?? new JobContext({ clock });
  }

  override get [JOB_CONTEXT](): JobContext {
    return this.#jobContext;
  }

  override get closed(): boolean {
    return super.closed || this.#inner.closed === true;
  }

  get numActive(): number {
    return this.#inner.numActive;
  }

  get numIdle(): number {
    return this.#inner.numIdle;
  }

  numActiveFor(key: K): number {
    return this.#inner.numActiveFor(key);
  }

  numIdleFor(key: K): number {
    return this.#inner.numIdleFor(key);
  }

  recordUse(object: T): void {
    this.#inner.recordUse?.(object);
  }

  [BIND_LEASE](key: K, object: T, owner: unknown): LeaseRecord | undefined {
    return this.#inner[BIND_LEASE]?.(key, object, owner);
  }

  borrowObject(key: K, options?: BorrowOptions): Promise<T> {
    try {
      return Promise.resolve(this.#inner.borrowObject(key, options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  returnObject(key: K, object: T): Promise<void> {
    try {
      return Promise.resolve(this.#inner.returnObject(key, object));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async invalidateObject(key: K, object: T): Promise<void> {
    await this.#inner.invalidateObject(key, object);
  }

  async addObject(key: K): Promise<void> {
    await this.#inner.addObject(key);
  }

  async clear(key?: K): Promise<void> {
    await this.#inner.clear(key);
  }

  override close(): Promise<void> {
    void super.close();
    return this.closeInnerPool();
  }

  toJSON(): Fields {
    return summarizePool(this);
  }

  [INSPECT](): string {
    return formatFields(this.constructor.name, this.toJSON());
  }

  protected async closeInnerPool(): Promise<void> {
    await this.#inner.close();
  }

  /** The value that the innermost pool compares `key` by. Throws if `key` is invalid. */
  protected resolveKeyId(action: string, key: K): unknown {
    if (this.#inner instanceof Decorator) return this.#inner.resolveKeyId(action, key);
    const keyOf = this.#inner.options?.keyOf;
    if (typeof keyOf !== "function") return resolveKeyId(action, key);
    return resolveKeyId(action, key, keyOf as (key: K) => unknown);
  }
}
