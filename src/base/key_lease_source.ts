import type { BorrowOptions, KeyedObjectPool } from "../contract/pool.ts";
import {
  BIND_LEASE,
  type KeyedLeaseTracker,
  type LeaseRecord,
  type LeaseSource,
} from "../internal/lease_record.ts";

/** Binds a key to the methods that a lease needs. One is created per lease, so it has no closures. */
export class KeyLeaseSource<K, T> implements LeaseSource<T> {
  readonly #pool: KeyedObjectPool<K, T> & KeyedLeaseTracker<K, T>;
  readonly #key: K;

  constructor(pool: KeyedObjectPool<K, T>, key: K) {
    this.#pool = pool;
    this.#key = key;
  }

  borrowObject(options?: BorrowOptions): Promise<T> {
    return this.#pool.borrowObject(this.#key, options);
  }

  returnObject(object: T): Promise<void> {
    return this.#pool.returnObject(this.#key, object);
  }

  invalidateObject(object: T): Promise<void> {
    return this.#pool.invalidateObject(this.#key, object);
  }

  [BIND_LEASE](object: T, owner: unknown): LeaseRecord | undefined {
    return this.#pool[BIND_LEASE]?.(this.#key, object, owner);
  }
}
