import { CANCEL_BORROW } from "../contract/default_pooled_object.ts";
import { NotBorrowedError, PoolClosedError, PoolExhaustedError } from "../contract/errors.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { validateBorrowOptions } from "../internal/borrow_options.ts";
import { BoundedWait } from "../internal/bounded_wait.ts";
import {
  createUnusableError,
  type HookFailure,
  toBorrowError,
  toErrorEvent,
} from "../internal/hook_failure.ts";
import { ENDED_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { LinkedList } from "../util/linked_list.ts";
import { isThenable } from "../util/promises.ts";
import { isReference, validateArgument, type Validator } from "../util/validation.ts";
import { getUnusableReason, type ObjectLifecycle } from "./object_lifecycle.ts";
import type { CheckHook, PoolEntry } from "./pool_entry.ts";

const HOOKS_BEFORE_LEASE: readonly CheckHook[] = ["activate", "validate"];
const HOOKS_BEFORE_IDLE: readonly CheckHook[] = ["validate", "passivate"];

/** How long `invalidateObject` waits for a pending hook, which may itself be awaiting that call. */
const HOOK_WAIT_TIMEOUT_MS = 1000;

const POOLABLE: Validator = {
  expected: "any value but null, undefined and a thenable",
  hasType: (value) => value !== null && value !== undefined && !isThenable(value),
};

/** Where an error goes that `validate` throws on a return: to the caller, or the `error` event. */
export type ErrorTarget = "caller" | "event";

/** The operations of the stack and soft pools. There is no queue: each borrow runs its own hooks. */
export class UnboundedPoolCore<T> {
  readonly #lifecycle: ObjectLifecycle<T>;
  readonly #validateErrorTarget: ErrorTarget;
  readonly #borrowers = new LinkedList<BoundedWait<T>>();

  constructor(lifecycle: ObjectLifecycle<T>, validateErrorTarget: ErrorTarget) {
    this.#lifecycle = lifecycle;
    this.#validateErrorTarget = validateErrorTarget;
  }

  borrowObject(options: BorrowOptions | undefined): Promise<T> {
    try {
      validateBorrowOptions(options);
      this.#assertOpen("borrow");
    } catch (error) {
      return Promise.reject(error);
    }
    const borrower = new BoundedWait(this.#borrowers, this.#lifecycle.clock, options);
    void this.#lifecycle.tasks.trackTask(() => this.#serveBorrower(borrower));
    return borrower.promise;
  }

  bindLease(object: T, owner: unknown): LeaseRecord | undefined {
    const entry = this.#lifecycle.findEntry(object);
    if (entry === undefined && !this.#lifecycle.wasDestroyed(object)) return undefined;
    if (entry?.phase !== "active") return ENDED_LEASE;
    entry.owner = owner;
    return entry;
  }

  returnObject(object: T): Promise<void> {
    const lifecycle = this.#lifecycle;
    return lifecycle.tasks.trackTask(async () => {
      const entry = lifecycle.findEntry(object) ?? this.#adoptObject(object);
      if (entry?.phase !== "active") return this.#assertInvalidated("return", object, entry);
      lifecycle.endLease(entry);
      if (!entry.isInvalidated) entry.pooled.markReturning();
      const failure = await lifecycle.idleOrDestroy(entry, HOOKS_BEFORE_IDLE);
      const didValidateThrow = failure?.hook === "validate" && "error" in failure;
      if (didValidateThrow && this.#validateErrorTarget === "caller") throw failure.error;
      this.#emitFailure(failure);
    });
  }

  async invalidateObject(object: T): Promise<void> {
    const entry = this.#lifecycle.findEntry(object);
    if (entry === undefined || entry.phase === "destroying") {
      return this.#assertInvalidated("invalidate", object, entry);
    }
    const hasPendingHook = entry.phase === "checking";
    const { destroyed } = this.#lifecycle.revokeEntry(entry, { reason: "invalidateObject" });
    if (!hasPendingHook) return await destroyed;
    if (entry.isHookOnStack) return;
    const timeout = Promise.withResolvers<void>();
    const cancelTimer = this.#lifecycle.clock.schedule(timeout.resolve, HOOK_WAIT_TIMEOUT_MS, true);
    await Promise.race([destroyed, timeout.promise]);
    cancelTimer();
  }

  addObject(): Promise<void> {
    const lifecycle = this.#lifecycle;
    return lifecycle.tasks.trackTask(async () => {
      this.#assertOpen("add an object");
      if (lifecycle.factory === undefined) {
        throw new TypeError("Cannot add an object as the pool has no factory: use 'returnObject'");
      }
      const entry = await lifecycle.createEntry(lifecycle.factory);
      const failure = await lifecycle.idleOrDestroy(entry, HOOKS_BEFORE_IDLE);
      if (failure !== undefined && "error" in failure) throw failure.error;
      if (failure !== undefined) lifecycle.events.emitError(toBorrowError(failure), failure.hook);
      this.#assertOpen("add an object");
    });
  }

  close(): Promise<void> {
    for (const borrower of this.#borrowers.toArray()) borrower.abort(createClosedError("borrow"));
    return this.#lifecycle.close(createClosedError("create an object"));
  }

  /** Tries each idle object, and then one new object. Never rejects. */
  async #serveBorrower(borrower: BoundedWait<T>): Promise<void> {
    const lifecycle = this.#lifecycle;
    while (borrower.pending) {
      const idleEntry = lifecycle.takeIdleEntry();
      const entry = idleEntry ?? await this.#createForBorrower(borrower);
      if (entry === undefined) return;
      if (!borrower.pending) {
        return this.#emitFailure(await lifecycle.idleOrDestroy(entry, HOOKS_BEFORE_IDLE));
      }

      if (!entry.pooled.allocate()) entry.pooled.invalidate();
      borrower.waitReason = "'activate' or 'validate' has not finished";
      let failure = entry.runHooks(HOOKS_BEFORE_LEASE);
      if (failure instanceof Promise) failure = await failure;

      const unusableReason = getUnusableReason(entry, failure);
      if (unusableReason !== undefined) {
        // Retrying after a new object has failed could create objects in a busy loop.
        const isFinal = idleEntry === undefined && borrower.pending;
        if (isFinal) borrower.abort(createNewObjectError(entry, failure));
        else this.#emitFailure(failure);
        void lifecycle.destroyEntry(entry, unusableReason);
      } else if (borrower.pending) {
        lifecycle.startLease(entry);
        borrower.grant(entry.strongReference!);
      } else {
        entry.pooled[CANCEL_BORROW]();
        this.#emitFailure(await lifecycle.idleOrDestroy(entry, ["passivate"]));
      }
    }
  }

  /** An error rejects `borrower`, or is emitted if that is no longer waiting. */
  async #createForBorrower(borrower: BoundedWait<T>): Promise<PoolEntry<T> | undefined> {
    const lifecycle = this.#lifecycle;
    borrower.waitReason = "'create' has not finished";
    try {
      if (lifecycle.factory === undefined) {
        throw new PoolExhaustedError("Cannot borrow as the pool is empty and has no factory");
      }
      return await lifecycle.createEntry(lifecycle.factory, borrower);
    } catch (error) {
      if (borrower.pending) borrower.abort(error);
      // `close` aborts the create, which may then reject with any error.
      else if (!lifecycle.isClosed) lifecycle.events.emitError(error, "create");
      return undefined;
    }
  }

  /** A pool with no factory accepts an unknown object as if that were active. */
  #adoptObject(object: T): PoolEntry<T> | undefined {
    const lifecycle = this.#lifecycle;
    if (lifecycle.factory !== undefined) return undefined;
    validateArgument("return an object", "object", object, POOLABLE);
    if (isReference(object) && lifecycle.wasDestroyed(object)) return undefined;
    const entry = lifecycle.registerObject(object, undefined);
    lifecycle.startLease(entry);
    return entry;
  }

  #assertOpen(action: string): void {
    if (this.#lifecycle.isClosed) throw createClosedError(action);
  }

  /** Ending the lease of an object that is not active is an error, unless it was invalidated. */
  #assertInvalidated(action: string, object: T, entry: PoolEntry<T> | undefined): void {
    if (entry === undefined ? this.#lifecycle.wasDestroyed(object) : entry.isInvalidated) return;
    const reason = entry === undefined
      ? "this pool did not lend it"
      : "it has already been returned";
    throw new NotBorrowedError(`Cannot ${action} an object as ${reason}`);
  }

  #emitFailure(failure: HookFailure | undefined): void {
    const event = failure && toErrorEvent(failure);
    if (event !== undefined) this.#lifecycle.events.emit("error", event);
  }
}

function createClosedError(action: string): PoolClosedError {
  return new PoolClosedError(`Cannot ${action} as the pool is closed`);
}

/** The error for the borrower of a new object that cannot be lent. */
function createNewObjectError<T>(entry: PoolEntry<T>, failure: HookFailure | undefined): Error {
  if (failure !== undefined) return toBorrowError(failure);
  const state = entry.isInvalidated ? "invalidated" : "retired";
  return createUnusableError(`it was ${state} before its first lease`);
}
