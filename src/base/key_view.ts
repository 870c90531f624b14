import type { BorrowOptions, KeyedObjectPool } from "../contract/pool.ts";
import { KEY } from "../internal/keys.ts";
import { BIND_LEASE, type KeyedLeaseTracker, type LeaseRecord } from "../internal/lease_record.ts";
import { summarizePool } from "../internal/pool_summary.ts";
import { JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import { type Fields, formatFields, INSPECT } from "../util/inspect.ts";
import { validateArgument } from "../util/validation.ts";
import { BaseObjectPool } from "./base_object_pool.ts";

/** What a view needs from its keyed pool. */
interface ViewedPool<K, T> extends KeyedObjectPool<K, T>, KeyedLeaseTracker<K, T> {
  readonly closed: boolean;
  readonly [JOB_CONTEXT]: JobContext;
  recordUse?(object: T): void;
}

/** One key as an ordinary pool. */
export class KeyView<K, T> extends BaseObjectPool<T> {
  readonly #pool: ViewedPool<K, T>;
  readonly #key: K;

  constructor(pool: ViewedPool<K, T>, key: K) {
    super();
    validateArgument("view a key", "key", key, KEY);
    this.#pool = pool;
    this.#key = key;
  }

  override get closed(): boolean {
    return super.closed || this.#pool.closed;
  }

  get numActive(): number {
    return this.#pool.numActiveFor(this.#key);
  }

  get numIdle(): number {
    return this.#pool.numIdleFor(this.#key);
  }

  async borrowObject(options?: BorrowOptions): Promise<T> {
    this.assertOpen();
    return await this.#pool.borrowObject(this.#key, options);
  }

  returnObject(object: T): Promise<void> {
    return this.#pool.returnObject(this.#key, object);
  }

  invalidateObject(object: T): Promise<void> {
    return this.#pool.invalidateObject(this.#key, object);
  }

  async addObject(): Promise<void> {
    this.assertOpen();
    await this.#pool.addObject(this.#key);
  }

  clear(): Promise<void> {
    return this.#pool.clear(this.#key);
  }

  [BIND_LEASE](object: T, owner: unknown): LeaseRecord | undefined {
    return this.#pool[BIND_LEASE]?.(this.#key, object, owner);
  }

  override get [JOB_CONTEXT](): JobContext {
    return this.#pool[JOB_CONTEXT];
  }

  toJSON(): Fields {
    return summarizePool(this);
  }

  [INSPECT](): string {
    return formatFields("KeyView", this.toJSON());
  }

  /** For a proxied view, whose leases would otherwise appear abandoned. */
  recordUse(object: T): void {
    this.#pool.recordUse?.(object);
  }
}
