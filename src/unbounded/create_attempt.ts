import type { Clock } from "../contract/clock.ts";
import type { BoundedWait } from "../internal/bounded_wait.ts";
import { CreateContext } from "../internal/create_context.ts";
import { createUnusableError } from "../internal/hook_failure.ts";
import { RESOLVED } from "../util/promises.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";
import type { PoolEntry } from "./pool_entry.ts";

/** Receives an object's `invalidate` and `retire` calls, once that object has an entry. */
export interface CreateListener<T> {
  readonly clock: Clock;
  onInvalidate(entry: PoolEntry<T>, cause: unknown): void;
  onRetire(entry: PoolEntry<T>): void;
}

/**
 * One call of `create`. The context refers to this and not to the object, so a soft pool's object
 * can be collected while its listeners are still reachable.
 */
export class CreateAttempt<T> {
  readonly controller: AbortController = new AbortController();
  readonly context: CreateContext;
  readonly #listener: CreateListener<T>;
  #borrower: BoundedWait<T> | undefined;
  #entry: PoolEntry<T> | undefined = undefined;
  /** Set if `invalidate` was called before the object had an entry. */
  #invalidation: ErrorOptions | undefined = undefined;
  #isRetired = false;
  #isPending = true;
  #cancelTimer: (() => void) | undefined = undefined;

  /** @param borrower The borrow that waits for the object, or `undefined` for `addObject`. */
  constructor(listener: CreateListener<T>, borrower: BoundedWait<T> | undefined) {
    this.#listener = listener;
    this.#borrower = borrower;
    this.context = new CreateContext(
      this,
      (cause) => this.#invalidate(cause),
      () => this.#retire(),
    );
  }

  /** Aborts the signal of the context. Its listeners belong to the hook, and so to no request. */
  abort(reason: unknown): void {
    ROOT_CONTEXT.runInAsyncScope(() => this.controller.abort(reason));
  }

  /** Records that `create` has settled. */
  markSettled(): void {
    this.#isPending = false;
    // The borrower's promise would keep the object reachable.
    this.#borrower = undefined;
    this.#cancelTimer?.();
  }

  /** Directs later calls of `invalidate` and `retire` to `entry`, and applies an earlier `retire`. */
  attachEntry(entry: PoolEntry<T>): void {
    this.#entry = entry;
    entry.isRetired = this.#isRetired;
  }

  /** The error for the caller, if `invalidate` was called during `create`. */
  getInvalidationError(): Error | undefined {
    return this.#invalidation &&
      createUnusableError("it was invalidated during 'create'", this.#invalidation);
  }

  #invalidate(cause: unknown): void {
    if (this.#entry !== undefined) return this.#listener.onInvalidate(this.#entry, cause);
    this.#invalidation = cause === undefined ? {} : { cause };
    if (!this.#isPending) return;
    // `create` may never settle once its object has failed. It can first reject with its own error,
    // then its signal aborts, and then the borrower is rejected.
    void RESOLVED.then(() => this.#isPending && this.abort(cause));
    const rejectBorrower = () => this.#borrower?.abort(this.getInvalidationError());
    this.#cancelTimer = this.#listener.clock.schedule(rejectBorrower, 0, true);
  }

  #retire(): void {
    if (this.#entry === undefined) this.#isRetired = true;
    else this.#listener.onRetire(this.#entry);
  }
}
