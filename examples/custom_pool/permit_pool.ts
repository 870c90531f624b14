import {
  BaseObjectPool,
  type BorrowOptions,
  NotBorrowedError,
  PoolClosedError,
} from "@millpond/pool";

/** Creates and destroys the objects of a {@linkcode PermitPool}. */
export interface Factory<T> {
  create(): T | PromiseLike<T>;
  destroy(object: T): unknown;
}

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * A small pool built on a semaphore with `size` permits. A borrower that holds a permit takes an
 * idle object, or creates one if there is none. The only supported borrow option is `signal`, which
 * applies while the borrower is queued. `BaseObjectPool` provides `use`, `lease`, `run`, `stream`
 * and `await using`.
 */
export class PermitPool<T> extends BaseObjectPool<T> {
  readonly #factory: Factory<T>;
  readonly #size: number;
  readonly #idle: T[] = [];
  readonly #active = new Set<T>();
  readonly #waiters = new Set<Waiter>();
  readonly #pendingDestroys = new Set<Promise<unknown>>();
  #heldPermitCount = 0;

  constructor(factory: Factory<T>, size: number) {
    super();
    if (!Number.isInteger(size) || size < 1) {
      throw new RangeError("Cannot create the pool as 'size' must be a positive integer");
    }
    this.#factory = factory;
    this.#size = size;
  }

  get numActive(): number {
    return this.#active.size;
  }

  get numIdle(): number {
    return this.#idle.length;
  }

  async borrowObject({ signal }: BorrowOptions = {}): Promise<T> {
    this.assertOpen();
    signal?.throwIfAborted();
    await this.#acquirePermit(signal);
    try {
      this.assertOpen();
      const object = this.#idle.pop() ?? await this.#factory.create();
      this.#active.add(object);
      return object;
    } catch (error) {
      this.#releasePermit();
      throw error;
    }
  }

  async returnObject(object: T): Promise<void> {
    this.#endLease(object);
    await this.#addToIdle(object);
    this.#releasePermit();
  }

  async invalidateObject(object: T): Promise<void> {
    this.#endLease(object);
    await this.#destroy(object);
    this.#releasePermit();
  }

  async addObject(): Promise<void> {
    this.assertOpen();
    // An idle object holds no permit, but counts towards `size`.
    if (this.#heldPermitCount + this.#idle.length >= this.#size) return;
    this.#heldPermitCount++;
    try {
      await this.#addToIdle(await this.#factory.create());
    } finally {
      this.#releasePermit();
    }
  }

  async clear(): Promise<void> {
    for (const object of this.#idle.splice(0)) void this.#destroy(object);
    await Promise.all(this.#pendingDestroys);
  }

  override async close(): Promise<void> {
    void super.close();
    for (const waiter of this.#waiters) {
      waiter.reject(new PoolClosedError("Cannot borrow as the pool has closed"));
    }
    await this.clear();
  }

  async #acquirePermit(signal: AbortSignal | undefined): Promise<void> {
    if (this.#heldPermitCount < this.#size) return void this.#heldPermitCount++;
    await new Promise<void>((resolve, reject) => {
      // Dequeue the waiter when it settles. Otherwise it would consume the next permit.
      const dequeue = () => {
        this.#waiters.delete(waiter);
        signal?.removeEventListener("abort", onAbort);
      };
      const waiter: Waiter = {
        resolve: () => resolve(dequeue()),
        reject(error) {
          dequeue();
          reject(error);
        },
      };
      const onAbort = () => waiter.reject(signal!.reason);
      signal?.addEventListener("abort", onAbort);
      this.#waiters.add(waiter);
    });
  }

  /** Hands a permit directly to the first waiter, so that a new borrower cannot overtake it. */
  #releasePermit(): void {
    const [first] = this.#waiters;
    if (first === undefined) this.#heldPermitCount--;
    else first.resolve();
  }

  #endLease(object: T): void {
    if (this.#active.delete(object)) return;
    throw new NotBorrowedError("Cannot return the object as it is not borrowed");
  }

  async #addToIdle(object: T): Promise<void> {
    if (this.closed) await this.#destroy(object);
    else this.#idle.push(object);
  }

  /** Never rejects, because the object leaves the pool even if `destroy` fails. */
  async #destroy(object: T): Promise<void> {
    const destroyed = Promise.allSettled([(async () => await this.#factory.destroy(object))()]);
    this.#pendingDestroys.add(destroyed);
    await destroyed;
    this.#pendingDestroys.delete(destroyed);
  }
}
