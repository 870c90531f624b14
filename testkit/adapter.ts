import type { Clock } from "../src/contract/clock.ts";
import type { PooledObjectFactory } from "../src/contract/factory.ts";
import type { TestObject } from "./scripted_factory.ts";

/** An optional feature of a pool, in addition to `borrowObject`, `returnObject` and `close`. */
export type Capability =
  | "counts"
  | "invalidate"
  | "break"
  | "add"
  | "clear"
  | "validate"
  | "activate"
  | "passivate"
  | "maxTotal"
  | "maxWait"
  | "maxIdle"
  | "minIdle"
  | "minTotal"
  | "minEvictableIdleTime"
  | "maxLifetime"
  | "maxUses"
  | "clock"
  | "signal"
  | "fair"
  | "lifo"
  | "fifo"
  | "detectsMisuse";

/** A design choice that changes a pool's guarantees. It is declared in `capabilities`. */
export type Trait =
  | "syncHooks"
  | "syncCreate"
  | "syncActivate"
  | "syncValidate"
  | "syncPassivate"
  | "syncDestroy"
  | "noDestroy"
  | "noClose"
  | "rejectsAtCap"
  | "closeEndsLoans"
  | "reopens";

/**
 * A capability of a keyed pool. `maxTotal` declares both the per-key limit and the limit across
 * keys, and `maxTotalPerKey` only the former. The other `PerKey` names are aliases.
 */
export type KeyedCapability =
  | Capability
  | "maxTotalPerKey"
  | "maxIdlePerKey"
  | "minIdlePerKey"
  | "minTotalPerKey";

/**
 * The options of one pool. An adapter without `capabilities` receives every option that its pool
 * accepts; otherwise it receives exactly the declared options. Every value is finite, and an option
 * that the rule does not test has a value that has no effect.
 */
export interface PoolConfig {
  /** The maximum number of objects. Further borrowers wait. */
  readonly maxTotal: number;
  /** The borrow timeout, in milliseconds. */
  readonly maxWait: number;
  /** The maximum number of idle objects. */
  readonly maxIdle: number;
  /** The minimum number of idle objects. */
  readonly minIdle: number;
  /** The number of objects, active and idle, below which eviction does not shrink the pool. */
  readonly minTotal?: number;
  /** The idle time after which an object is evicted, in milliseconds. */
  readonly minEvictableIdleTime: number;
  /** The age at which an object is retired, in milliseconds. */
  readonly maxLifetime: number;
  /** The number of leases after which an object is retired. */
  readonly maxUses: number;
  /** The source of time and timers. */
  readonly clock: Clock;
}

/** The options of one keyed pool. See {@linkcode PoolConfig}. `maxTotal` applies across keys. */
export interface KeyedPoolConfig extends Omit<PoolConfig, "maxIdle" | "minIdle" | "minTotal"> {
  /** The maximum number of objects per key. */
  readonly maxTotalPerKey: number;
  /** The maximum number of idle objects per key. */
  readonly maxIdlePerKey: number;
  /** The minimum number of idle objects for each key in use. */
  readonly minIdlePerKey: number;
  /** The number of objects, active and idle, below which eviction does not shrink a key in use. */
  readonly minTotalPerKey?: number;
}

/**
 * The members that the kit can use on a pool of any design. A pool needs `borrowObject` and
 * `returnObject`, or else `withObject`. Each method can be synchronous or return a promise.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 */
export interface AnyPool<Handle = TestObject> {
  /** Borrows an object. It receives `options` only with the capability `signal`. */
  borrowObject?(options?: { signal: AbortSignal }): Handle | PromiseLike<Handle>;
  /** Returns the result of `borrowObject` to the pool. */
  returnObject?(handle: Handle): unknown;
  /**
   * Borrows an object until the promise of `callback` settles. With the capability `invalidate`,
   * the pool must destroy the object if that promise rejects.
   */
  withObject?(
    callback: (handle: Handle) => Promise<void>,
    options?: { signal: AbortSignal },
  ): PromiseLike<unknown>;
  /** For a pool that lends handles: returns the factory's object that `handle` refers to. */
  objectOf?(handle: Handle): unknown;
  /**
   * Closes the pool. Required unless the adapter declares `noClose`. It can wait for active
   * objects, or destroy them when they are returned.
   */
  close?(): unknown;
  /** With `invalidate`: ends the lease and destroys the object. */
  invalidateObject?(handle: Handle): unknown;
  /**
   * With `break`: simulates the failure of an active object, for example by emitting `error`. Not
   * needed if the pool passes `invalidate` to `create`, because the kit then calls that function.
   */
  breakObject?(handle: Handle): unknown;
  /** With `add`: creates one idle object. */
  addObject?(): unknown;
  /** With `clear`: destroys the idle objects. */
  clear?(): unknown;
  /** With `counts`: the number of active objects. */
  readonly numActive?: number;
  /** With `counts`: the number of idle objects. */
  readonly numIdle?: number;
}

/**
 * The most common {@linkcode AnyPool}: it lends the factory's objects directly, and has `close`.
 */
export interface PoolUnderTest extends AnyPool {
  /** Borrows an object. It receives `options` only with the capability `signal`. */
  borrowObject(options?: { signal: AbortSignal }): TestObject | PromiseLike<TestObject>;
  /** Returns an active object to the pool. */
  returnObject(object: TestObject): unknown;
  /** Closes the pool. It can wait for active objects, or destroy them when they are returned. */
  close(): unknown;
}

/**
 * An {@linkcode AnyPool} whose methods take the key as their first parameter.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 */
export interface AnyKeyedPool<Handle = TestObject>
  extends Pick<AnyPool<Handle>, "objectOf" | "close" | "numActive" | "numIdle"> {
  /** Borrows an object of `key`. */
  borrowObject?(key: string, options?: { signal: AbortSignal }): Handle | PromiseLike<Handle>;
  /** Returns the result of `borrowObject` to the pool. */
  returnObject?(key: string, handle: Handle): unknown;
  /** Borrows an object of `key` until the promise of `callback` settles. */
  withObject?(
    key: string,
    callback: (handle: Handle) => Promise<void>,
    options?: { signal: AbortSignal },
  ): PromiseLike<unknown>;
  /** With `invalidate`: ends the lease and destroys the object. */
  invalidateObject?(key: string, handle: Handle): unknown;
  /** With `break`: simulates the failure of an active object. */
  breakObject?(key: string, handle: Handle): unknown;
  /** With `add`: creates one idle object. */
  addObject?(key: string): unknown;
  /** With `clear`: destroys the idle objects of `key`, or of all keys if it is omitted. */
  clear?(key?: string): unknown;
  /** With `counts`: returns the number of active objects of `key`. */
  numActiveFor?(key: string): number;
  /** With `counts`: returns the number of idle objects of `key`. */
  numIdleFor?(key: string): number;
}

/** A {@linkcode PoolUnderTest} whose methods take the key as their first parameter. */
export interface KeyedPoolUnderTest extends AnyKeyedPool {
  /** Borrows an object of `key`. */
  borrowObject(
    key: string,
    options?: { signal: AbortSignal },
  ): TestObject | PromiseLike<TestObject>;
  /** Returns an active object to the pool. */
  returnObject(key: string, object: TestObject): unknown;
  /** Closes the pool. */
  close(): unknown;
}

/** The factory that an adapter receives. It has `create`, `destroy` and the declared hooks. */
export interface TestFactory extends PooledObjectFactory<TestObject> {
  /** Creates an object. */
  create(context?: { signal?: AbortSignal }): TestObject | PromiseLike<TestObject>;
  /** Prepares an object for a lease. */
  activate?(object: TestObject, ...ignored: unknown[]): unknown;
  /** Returns whether an object is still usable. */
  validate?(object: TestObject, ...ignored: unknown[]): boolean | PromiseLike<boolean>;
  /** Resets an object after a lease. */
  passivate?(object: TestObject, ...ignored: unknown[]): unknown;
  /** Destroys an object. */
  destroy(object: TestObject, ...ignored: unknown[]): unknown;
}

/**
 * Defines how the kit creates a pool, and which capabilities the pool has.
 *
 * @typeParam Pool Use {@linkcode AnyPool} for a pool that lends handles, runs callbacks or has no
 * `close`.
 */
export interface PoolAdapter<Pool = PoolUnderTest> {
  /** The pool's name in the report. */
  readonly name: string;
  /**
   * The pool's capabilities and traits. A rule that needs another capability is skipped. If this is
   * omitted, the kit detects them.
   */
  readonly capabilities?: readonly (Capability | Trait)[] | undefined;
  /** The rules or groups that the pool violates by design, mapped to the reason. */
  readonly waive?: Readonly<Record<string, string>> | undefined;
  /** Creates a new pool. The kit runs many pools concurrently, so they must not share state. */
  create(factory: TestFactory, config: PoolConfig): Pool | PromiseLike<Pool>;
}

/**
 * A {@linkcode PoolAdapter} for a keyed pool.
 *
 * @typeParam Pool Use {@linkcode AnyKeyedPool} for a pool that lends handles, runs callbacks or has
 * no `close`.
 */
export interface KeyedPoolAdapter<Pool = KeyedPoolUnderTest> {
  /** The pool's name in the report. */
  readonly name: string;
  /** The pool's capabilities and traits. If this is omitted, the kit detects them. */
  readonly capabilities?: readonly (KeyedCapability | Trait)[] | undefined;
  /** The rules or groups that the pool violates by design, mapped to the reason. */
  readonly waive?: Readonly<Record<string, string>> | undefined;
  /** Creates a new pool. `factory` returns the hooks for a key. */
  create(factory: (key: string) => TestFactory, config: KeyedPoolConfig): Pool | PromiseLike<Pool>;
}
