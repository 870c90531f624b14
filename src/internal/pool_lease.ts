import { NotBorrowedError, type ObjectLostError } from "../contract/errors.ts";
import type { Lease } from "../contract/lease.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { type Fields, formatFields, INSPECT } from "../util/inspect.ts";
import { RESOLVED } from "../util/promises.ts";
import {
  type AsyncContext,
  captureContext,
  CURRENT_CONTEXT,
  refreshStack,
} from "../util/runtime.ts";
import {
  BIND_LEASE,
  ENDED_LEASE,
  hasEnded,
  type LeaseRecord,
  type LeaseSource,
} from "./lease_record.ts";
import {
  createObjectLostError,
  EARLY_REVOCATION,
  HAS_NO_TIMEOUT,
  type LeaseOwner,
  ON_REVOKE,
  type Revocation,
} from "./revocation.ts";

/** The job that holds a lease. */
export interface LeaseJob {
  /** Whether it has no `timeout`. */
  readonly hasNoTimeout: boolean;
  /** Follows "Cannot" in the error for a revocation. */
  readonly action: string;
  /** Called when the pool revokes the lease. Returns whether the job's caller receives `error`. */
  onRevoke(error: ObjectLostError): boolean;
}

// The members of a lease that only its job uses.
export const ATTACH_JOB = Symbol("attachJob");
export const ABORT_SIGNAL = Symbol("abortSignal");
export const END_LEASE = Symbol("endLease");
export const LEASE_KEY = Symbol("leaseKey");

/** The lease of every asynchronous pool. */
export class PoolLease<T> implements Lease<T>, LeaseOwner {
  readonly #pool: LeaseSource<T>;
  readonly #record: LeaseRecord | undefined;
  #job: LeaseJob | undefined;
  #object: T | undefined;
  /** Created on demand, because it costs more than a borrow and a return. */
  #abortSource: { controller: AbortController; listenerContext: AsyncContext } | undefined;

  constructor(pool: LeaseSource<T>, object: T) {
    this.#pool = pool;
    this.#object = object;
    this.#record = pool[BIND_LEASE]?.(object, this);
    if (this.#record === ENDED_LEASE) this[ON_REVOKE](EARLY_REVOCATION);
  }

  get value(): T {
    if (this.#object === undefined) {
      throw new NotBorrowedError("Cannot read 'value' as the lease has ended");
    }
    return this.#object;
  }

  get signal(): AbortSignal {
    // The listeners run in the context of this first read, and not of whichever request aborts it.
    this.#abortSource ??= { controller: new AbortController(), listenerContext: captureContext() };
    return this.#abortSource.controller.signal;
  }

  release(): Promise<void> {
    // An aborted job may still be using the object, so only its result can have that reused.
    return this[END_LEASE](this.#isAborted);
  }

  invalidate(): Promise<void> {
    return this[END_LEASE](true);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  toJSON(): Fields {
    const isEnded = this.#object === undefined || hasEnded(this.#record, this);
    return { state: this.#isAborted ? "aborted" : isEnded ? "ended" : "active" };
  }

  [INSPECT](): string {
    return formatFields("Lease", this.toJSON());
  }

  get [HAS_NO_TIMEOUT](): boolean {
    return this.#job?.hasNoTimeout ?? false;
  }

  get [LEASE_KEY](): unknown {
    return this.#record?.key;
  }

  /** Makes `job` the listener for a revocation. It is called at once if one has happened. */
  [ATTACH_JOB](job: LeaseJob): void {
    this.#job = job;
    if (this.#isAborted) job.onRevoke(this.signal.reason);
  }

  [ON_REVOKE](revocation: Revocation): boolean {
    // The lease's own `invalidate` is not a revocation.
    if (this.#object === undefined) return false;
    const error = createObjectLostError(revocation, this.#job?.action);
    const isReceived = this.#job?.onRevoke(error) ?? false;
    this[ABORT_SIGNAL](error);
    return isReceived;
  }

  [ABORT_SIGNAL](reason: unknown): void {
    this.#abortSource ??= { controller: new AbortController(), listenerContext: CURRENT_CONTEXT };
    const { controller, listenerContext } = this.#abortSource;
    listenerContext.runInAsyncScope(() => controller.abort(reason));
  }

  /** Returns or destroys the object, unless the lease has ended. */
  [END_LEASE](shouldDestroy: boolean): Promise<void> {
    const object = this.#object;
    if (object === undefined) return RESOLVED;
    this.#object = undefined;
    if (hasEnded(this.#record, this)) return RESOLVED;
    try {
      if (this.#record?.selectForReturn !== undefined) {
        this.#record.selectForReturn(shouldDestroy);
        return this.#pool.returnObject(object);
      }
      return shouldDestroy ? this.#pool.invalidateObject(object) : this.#pool.returnObject(object);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  get #isAborted(): boolean {
    return this.#abortSource !== undefined && this.#abortSource.controller.signal.aborted;
  }
}

/** Borrows an object from `pool`, and wraps it in a lease. */
export async function acquireLease<T>(
  pool: LeaseSource<T>,
  options?: BorrowOptions,
): Promise<Lease<T>> {
  try {
    return new PoolLease(pool, await pool.borrowObject(options));
  } catch (error) {
    throw refreshStack(error);
  }
}
