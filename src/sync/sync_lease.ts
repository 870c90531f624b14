import { NotBorrowedError } from "../contract/errors.ts";
import { INSPECT } from "../util/inspect.ts";

/**
 * One lease from a `SyncPool`, which `using` releases at the end of the block.
 *
 * @typeParam T The pooled object.
 */
export interface SyncLease<T> extends Disposable {
  /** The object. Throws `NotBorrowedError` once the lease has ended. */
  readonly value: T;
  /** Frees the object. Only the first call or disposal has an effect. */
  release(): void;
}

/** It shares no base class with the asynchronous lease: on V8, that is about three times as slow. */
export class SyncPoolLease<T> implements SyncLease<T> {
  readonly #pool: { free(object: T): void };
  #object: T | undefined;

  constructor(pool: { free(object: T): void }, object: T) {
    this.#pool = pool;
    this.#object = object;
  }

  get value(): T {
    if (this.#object === undefined) {
      throw new NotBorrowedError("Cannot read 'value' as the lease has ended");
    }
    return this.#object;
  }

  release(): void {
    const object = this.#object;
    if (object === undefined) return;
    this.#object = undefined;
    this.#pool.free(object);
  }

  [Symbol.dispose](): void {
    this.release();
  }

  [INSPECT](): string {
    return `Lease { state: "${this.#object === undefined ? "ended" : "active"}" }`;
  }
}
