import type { Clock } from "../contract/clock.ts";
import type { HookName } from "../contract/factory.ts";
import type { JobDefaults } from "../jobs/options.ts";
import type { EvictionPolicy } from "./eviction_policy.ts";

/** How to detect leases that never end. */
export interface AbandonedOptions {
  /**
   * Whether a borrow that finds the pool nearly exhausted reclaims overdue leases.
   *
   * @default {false}
   */
  removeAbandonedOnBorrow?: boolean | undefined;
  /**
   * Whether each eviction run reclaims overdue leases.
   *
   * @default {false}
   */
  removeAbandonedOnMaintenance?: boolean | undefined;
  /**
   * How long a lease may be unused before it is overdue.
   *
   * @default {300000}
   */
  removeAbandonedTimeout?: number | undefined;
  /**
   * Whether to record where each object is borrowed, and log that for an overdue lease.
   *
   * @default {false}
   */
  logAbandoned?: boolean | undefined;
  /**
   * Whether to log whole stacks, or only the calling line.
   *
   * @default {true}
   */
  requireFullStackTrace?: boolean | undefined;
  /**
   * Whether `recordUse` counts as a use.
   *
   * @default {false}
   */
  useUsageTracking?: boolean | undefined;
  /**
   * Receives each report.
   *
   * @default {console.warn}
   */
  logWriter?: ((text: string) => unknown) | undefined;
}

/** Which failed creates are retried, and after what delay. It doubles with each consecutive one. */
export interface RetryOptions {
  /**
   * The shortest delay.
   *
   * @default {100}
   */
  minDelay?: number | undefined;
  /**
   * The longest delay.
   *
   * @default {5000}
   */
  maxDelay?: number | undefined;
  /**
   * Returns whether a failure is transient, as an outage is and a wrong password is not. If it is
   * not, a borrower gets the error at once, and refills stop until a create succeeds. By default
   * every failure is transient.
   */
  isRetriable?: ((error: unknown) => boolean) | undefined;
}

/** When `shedLoad` starts to reject waiters, and which. */
export interface ShedLoadOptions {
  /**
   * How long a borrower may wait for a lease to end, once `interval` has elapsed.
   *
   * @default {50}
   */
  target?: number | undefined;
  /**
   * How long waiters must have been blocked without interruption, so that it is not a burst.
   *
   * @default {1000}
   */
  interval?: number | undefined;
}

/**
 * The options that the plain and the keyed generic pool share. Durations are milliseconds, and
 * `Infinity` means no limit.
 *
 * @typeParam T The pooled object.
 */
export interface BaseObjectPoolOptions<T> {
  /** Shown in errors, logs and metrics. */
  name?: string | undefined;
  /**
   * Whether to lend the most recently returned object, or else the longest idle.
   *
   * @default {true}
   */
  lifo?: boolean | undefined;
  /**
   * How many leases one object may have at once, as an HTTP/2 session or a browser can. An idle
   * object is lent first, then the least loaded, and one is created only when all are full.
   * `activate` and `validate` run before an object's first lease, and `passivate` after its last.
   *
   * @default {1}
   */
  maxLeasesPerObject?: number | undefined;
  /**
   * The timeout of a whole borrow, hooks included.
   *
   * @default {30000}
   */
  maxWait?: number | undefined;
  /**
   * Whether to wait for a lease to end, or else reject.
   *
   * @default {true}
   */
  blockWhenExhausted?: boolean | undefined;
  /**
   * How many borrowers may wait for a lease to end.
   *
   * @default {1000000}
   */
  maxWaiters?: number | undefined;
  /**
   * Whether to reject the waiters of a queue that does not empty, so that the rest are served in
   * time. It is for callers that have no `signal`. A burst is not rejected.
   *
   * @default {false}
   */
  shedLoad?: boolean | ShedLoadOptions | undefined;
  /**
   * Whether to run `validate` before each lease.
   *
   * @default {true}
   */
  testOnBorrow?: boolean | undefined;
  /**
   * Skips that validation for an object that has been idle for less than this.
   *
   * @default {0}
   */
  testOnBorrowAfterIdle?: number | undefined;
  /**
   * Whether to run `validate` on each new object.
   *
   * @default {false}
   */
  testOnCreate?: boolean | undefined;
  /**
   * Whether to run `validate` on each returned object.
   *
   * @default {false}
   */
  testOnReturn?: boolean | undefined;
  /**
   * Whether eviction runs activate, validate and passivate the objects that they keep.
   *
   * @default {false}
   */
  testWhileIdle?: boolean | undefined;
  /**
   * Evicts an object that has been idle for longer.
   *
   * @default {Infinity}
   */
  minEvictableIdleTime?: number | undefined;
  /**
   * The same, but never below `minIdle`.
   *
   * @default {Infinity}
   */
  softMinEvictableIdleTime?: number | undefined;
  /**
   * Decides which idle objects to evict.
   *
   * @default {defaultEvictionPolicy}
   */
  evictionPolicy?: EvictionPolicy<T> | undefined;
  /**
   * The period of eviction runs; with `Infinity`, only `evict()` starts one. By default it is half
   * the shortest time limit and 30 000 at most, and there is no timer if no option needs one.
   */
  timeBetweenEvictionRuns?: number | undefined;
  /**
   * How many idle objects a run tests. `-n` means one n-th of them, rounded up.
   *
   * @default {Infinity}
   */
  numTestsPerEvictionRun?: number | undefined;
  /**
   * Retires an object at this age, but never during a lease.
   *
   * @default {Infinity}
   */
  maxLifetime?: number | undefined;
  /**
   * Makes each object's lifetime up to this fraction shorter, so that they do not expire together.
   *
   * @default {0.1}
   */
  maxLifetimeJitter?: number | undefined;
  /**
   * Retires an object after this many leases.
   *
   * @default {Infinity}
   */
  maxUses?: number | undefined;
  /**
   * How many calls to `create` may be pending at once.
   *
   * @default {Infinity}
   */
  maxConcurrentCreates?: number | undefined;
  /**
   * Whether borrowers keep waiting while failed creates are retried with backoff.
   *
   * @default {false}
   */
  retryCreate?: boolean | RetryOptions | undefined;
  /** The timeout of each hook. The default is 30 000, and for `validate` 5 000. */
  hookTimeouts?: { [Hook in HookName]?: number | undefined } | undefined;
  /** The defaults of every call to `run`, `stream` and `use`. A call's own options override them. */
  jobDefaults?: JobDefaults | undefined;
  /** Enables the detection of leases that never end. */
  abandoned?: AbandonedOptions | undefined;
  /**
   * The source of time and timers. It cannot be changed later.
   *
   * @default {systemClock}
   */
  clock?: Clock | undefined;
}

/** The options of `drain`. */
export interface DrainOptions {
  /**
   * After this many milliseconds, the pool closes, destroys its active objects and stops waiting.
   *
   * @default {Infinity}
   */
  timeout?: number | undefined;
}

/**
 * The current options of a pool, with every default filled in.
 *
 * @typeParam Options The options that it takes.
 */
export type ResolvedOptions<Options> = {
  readonly [Name in keyof Options & string]: Name extends
    "name" | "keyOf" | "isRetriable" | "jobDefaults" ? Options[Name]
    : Name extends "abandoned" ? ResolvedOptions<AbandonedOptions> | undefined
    : Name extends "retryCreate" ? ResolvedOptions<RetryOptions> | false
    : Name extends "shedLoad" ? ResolvedOptions<ShedLoadOptions> | false
    : Name extends "hookTimeouts" ? Readonly<Record<HookName, number>>
    : Exclude<Options[Name], undefined>;
};
