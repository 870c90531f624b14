/** The options of one borrow. */
export interface BorrowOptions {
  /** Aborts the borrow, which rejects with `signal.reason`. It has no effect after the borrow. */
  signal?: AbortSignal | undefined;
  /** The timeout of this borrow in milliseconds, hooks included. With 0 it never queues. */
  maxWait?: number | undefined;
  /** Whether to wait for another lease to end, instead of rejecting. */
  blockWhenExhausted?: boolean | undefined;
  /**
   * Higher is served first.
   *
   * @default {0}
   */
  priority?: number | undefined;
}

/**
 * The interface of every asynchronous pool. Its methods reject, and never throw.
 *
 * @typeParam T The pooled object.
 */
export interface ObjectPool<T> {
  /** Borrows an object, which is active until it is returned or invalidated. */
  borrowObject(options?: BorrowOptions): Promise<T>;
  /** Returns an active object for reuse. */
  returnObject(object: T): Promise<void>;
  /** Destroys an active object that is broken. */
  invalidateObject(object: T): Promise<void>;
  /** Creates one idle object, if the pool has capacity. */
  addObject(): Promise<void>;
  /** Destroys the idle objects. */
  clear(): Promise<void>;
  /** Destroys the idle objects and refuses new borrows. Active objects are destroyed on return. */
  close(): Promise<void>;
  /** How many objects are borrowed and not yet returned. */
  readonly numActive: number;
  /** How many objects are idle. */
  readonly numIdle: number;
}

/**
 * An {@linkcode ObjectPool} for each key. A key is any value but `null` and `undefined`.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 */
export interface KeyedObjectPool<K, T> {
  /** Borrows an object of this key, which is active until it is returned or invalidated. */
  borrowObject(key: K, options?: BorrowOptions): Promise<T>;
  /** Returns an object that was borrowed under this key, for reuse. */
  returnObject(key: K, object: T): Promise<void>;
  /** Destroys an active object of this key that is broken. */
  invalidateObject(key: K, object: T): Promise<void>;
  /** Creates one idle object for this key, if the pool has capacity. */
  addObject(key: K): Promise<void>;
  /** Destroys the idle objects of one key, or of all keys. */
  clear(key?: K): Promise<void>;
  /** Destroys the idle objects and refuses new borrows. Active objects are destroyed on return. */
  close(): Promise<void>;
  /** How many objects of all keys are borrowed and not yet returned. */
  readonly numActive: number;
  /** How many objects of all keys are idle. */
  readonly numIdle: number;
  /** How many objects of this key are borrowed and not yet returned. */
  numActiveFor(key: K): number;
  /** How many objects of this key are idle. */
  numIdleFor(key: K): number;
}
