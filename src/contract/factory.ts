import type { PooledObject } from "./pooled_object.ts";

/** Why a pool destroys an object. */
export type DestroyReason =
  | "invalid"
  | "invalidated"
  | "evicted"
  | "expired"
  | "surplus"
  | "cleared"
  | "abandoned"
  | "closed";

/** The argument of `create`. It can be passed on, whole or spread, as the options of a borrow. */
export interface CreateContext {
  /** Aborts if the pool no longer needs the object while it is being created. */
  signal: AbortSignal;
  /**
   * Reports that this object is broken: call it from the object's `error` or `exit` listener. The
   * pool destroys the object and grants no new lease, and a job that has it rejects at once with
   * `ObjectLostError`. A `cause` that no job receives goes to the pool's `error` event. It is safe
   * at any time and any number of times, also during `create`, and it never throws.
   */
  invalidate: (cause?: unknown) => void;
  /**
   * Reports that this object must take no more work, as after an HTTP/2 GOAWAY. Its present leases
   * continue, it gets no new one, and it is destroyed when the last has ended. It is safe at any time
   * and any number of times, and it never throws.
   */
  retire: () => void;
}

/**
 * Creates, validates and destroys a pool's objects. Each hook may be synchronous or return a promise,
 * and is called as a method. In an object literal, put `create` first: TypeScript infers the type
 * of the object from it, and reads the hooks in order.
 *
 * @typeParam T The pooled object: any value but `null`, `undefined` and a thenable.
 */
export interface PooledObjectFactory<T> {
  /** Creates an object. */
  create(context: CreateContext): T | PromiseLike<T>;
  /** Prepares an object before each lease. If it fails, the object is destroyed. */
  activate?(object: T, pooled: PooledObject<T>): unknown;
  /** Tests whether an object still works. It is destroyed unless the result is `true`. */
  validate?(object: T, pooled: PooledObject<T>): boolean | PromiseLike<boolean>;
  /** Resets an object before it becomes idle. If it fails, the object is destroyed. */
  passivate?(object: T, pooled: PooledObject<T>): unknown;
  /**
   * Frees an object. Without this hook, the pool calls the first method that the object has of
   * `Symbol.asyncDispose`, `Symbol.dispose`, `close`, `terminate`, `kill`, `end`, `destroy`,
   * `dispose`, `disconnect` and `quit`. An empty hook prevents that.
   */
  destroy?(object: T, pooled: PooledObject<T>, reason: DestroyReason): unknown;
}

/**
 * Returns the factory for one key of a keyed pool.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 */
export type KeyedPooledObjectFactory<K, T> = (key: K) => PooledObjectFactory<T>;

/** The name of one of a factory's hooks. */
export type HookName = "create" | "activate" | "validate" | "passivate" | "destroy";

export const HOOKS: readonly HookName[] = [
  "create",
  "activate",
  "validate",
  "passivate",
  "destroy",
];
