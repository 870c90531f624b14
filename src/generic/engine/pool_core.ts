import { NotBorrowedError } from "../../contract/errors.ts";
import type { DestroyReason, PooledObjectFactory } from "../../contract/factory.ts";
import type { BorrowOptions } from "../../contract/pool.ts";
import type { PooledObject } from "../../contract/pooled_object.ts";
import { validateBorrowOptions } from "../../internal/borrow_options.ts";
import { resolveKeyId } from "../../internal/keys.ts";
import { ENDED_LEASE, type LeaseRecord } from "../../internal/lease_record.ts";
import { RESOLVED } from "../../util/promises.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import { resolveKeyLimits, type Settings } from "../settings.ts";
import { rescheduleShedding } from "./admission.ts";
import { borrowObject, returnEntry, returnSharedLease, waitForReturn } from "./borrowing.ts";
import { cancelAttempts, createContext, destroyLateObject, finishCreate } from "./creation.ts";
import { dispatch } from "./dispatch.ts";
import { ACTIVE, CREATING, DESTROYING, IDLE, TESTING } from "./entry.ts";
import { Evictor } from "./evictor.ts";
import { prepareBorrow } from "./leak_detector.ts";
import { bindLease, trackLease } from "./leases.ts";
import { finishHooks, retireEntry, revokeEntry, waitForEntry } from "./lifecycle.ts";
import { requestObjects } from "./minimums.ts";
import { PoolState } from "./pool_state.ts";
import { Shutdown } from "./shutdown.ts";
import { type Entry, SubPool } from "./sub_pool.ts";
import { cancelWaiter, timeOutWaiter } from "./waiters.ts";

/**
 * The engine of the plain and the keyed pool. It translates each public method into a call on a
 * sub-pool or an entry. The key of a plain pool is undefined.
 */
export class PoolCore<T> {
  readonly state: PoolState;
  readonly shutdown: Shutdown;
  readonly #evictor: Readonly<Evictor>;
  readonly #getFactory: (key: never) => PooledObjectFactory<unknown>;
  /** The only sub-pool of a plain pool. */
  readonly #plainSubPool: SubPool | undefined;

  constructor(settings: Settings, getFactory: (key: never) => PooledObjectFactory<T>) {
    const pool: PoolState = this.state = new PoolState(settings, {
      dispatch: (now) => dispatch(pool, now),
      abortWaiter: (waiter, reason) => cancelWaiter(pool, waiter, reason),
      timeOutWaiter: (waiter) => timeOutWaiter(pool, waiter),
      createContext: (entry) => createContext(pool, entry),
      destroyLateObject: (entry, object) => destroyLateObject(pool, entry, object),
      finishHooks: (entry, failure, now) => {
        if (entry.status === CREATING) finishCreate(pool, entry, failure, now);
        else if (entry.status === TESTING) this.#evictor.finishTest(entry, failure, now);
        else finishHooks(pool, entry, failure, now);
      },
    });
    this.#evictor = new Evictor(pool);
    this.shutdown = new Shutdown(pool, this.#evictor);
    this.#getFactory = getFactory;
    if (!settings.isKeyed) this.#plainSubPool = this.#addSubPool("create pool");
  }

  assertOpen(action: string): void {
    if (this.state.status !== "open") throw this.state.createClosedError(action);
  }

  /** @param tag See `WaiterAccess`. */
  borrowObject(key: unknown, options: BorrowOptions | undefined, tag?: unknown): Promise<T> {
    const pool = this.state;
    try {
      validateBorrowOptions(options);
      const subPool = this.#openSubPool("borrow", key);
      if (pool.settings.abandoned) return this.#borrowWithLeakCheck(subPool, key, options, tag);
      const needsOrigin = pool.settings.keyOf !== undefined || tag !== undefined;
      const origin = needsOrigin ? { key, tag } : undefined;
      return borrowObject(pool, subPool, options, origin, pool.takeSequence()) as Promise<T>;
    } catch (error) {
      // This removes a sub-pool that was added for this borrow.
      pool.loop.flush();
      return Promise.reject(error);
    }
  }

  returnObject(key: unknown, object: T): Promise<void> {
    try {
      const entry = this.#requireEntry("return an object", key, object);
      // The lease of a destroyed object has been revoked, so its return does nothing.
      if (entry === undefined) return RESOLVED;
      const leases = entry.sharedLeases;
      if (entry.status === ACTIVE && leases === undefined) return returnEntry(this.state, entry);
      const lease = leases?.nextToReturn;
      if (lease !== undefined) {
        returnSharedLease(this.state, entry, lease, leases!.isBroken(lease));
        return waitForReturn(this.state, entry);
      }
      if (entry.destroyReason !== undefined) return RESOLVED;
      throw new NotBorrowedError(
        "Cannot return an object as it is not borrowed: it may have been returned already",
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Implements `[BIND_LEASE]`. */
  bindLease(key: unknown, object: T, owner: unknown): LeaseRecord | undefined {
    const entry = this.findEntry("lease", key, object);
    if (entry !== undefined) return bindLease(entry, owner);
    return this.state.registry.destroyedObjects.has(object) ? ENDED_LEASE : undefined;
  }

  async invalidateObject(key: unknown, object: T): Promise<void> {
    const pool = this.state;
    const entry = this.#requireEntry("invalidate an object", key, object);
    if (entry === undefined || entry.status >= DESTROYING) return;
    pool.loop.runBatch(() => revokeEntry(pool, entry, { reason: "invalidateObject" }));
    await waitForEntry(pool, entry);
  }

  /** Implements `addObject`, or with `fillsMinimums` `preparePool`. */
  addObjects(key: unknown, fillsMinimums: boolean): Promise<void> {
    const pool = this.state;
    const request = () =>
      requestObjects(pool, this.#openSubPool("add an object", key), fillsMinimums);
    const promise = Promise.try(() => pool.loop.runBatch(request));
    pool.deadlines.arm();
    return promise;
  }

  async clear(key: unknown): Promise<void> {
    await this.#destroyIdle(this.#selectSubPools("clear", key), "cleared");
  }

  async invalidateAll(key: unknown): Promise<void> {
    const pool = this.state;
    const subPools = this.#selectSubPools("invalidate", key);
    await pool.loop.runBatch(() => {
      // All are marked before any hook runs, as a hook may borrow.
      for (const entry of pool.listEntries(subPools)) {
        if (entry.status === IDLE) entry.markForDestruction("invalidated");
        else if (entry.attempt === undefined) retireEntry(pool, entry, "invalidated");
      }
      for (const subPool of subPools) cancelAttempts(pool, subPool);
      return this.#destroyIdle(subPools, "invalidated");
    });
  }

  async evict(): Promise<void> {
    this.assertOpen("evict");
    await this.#evictor.evictNow();
  }

  listObjects(key: unknown): PooledObject<T>[] {
    return this.state.listEntries(this.#selectSubPools("list objects", key))
      .sort((a, b) => a.sequence - b.sequence)
      .map((entry) => entry.getPooled(this.state.clock) as PooledObject<T>);
  }

  recordUse(object: T): void {
    const { settings, registry, clock } = this.state;
    if (!settings.abandoned?.useUsageTracking) return;
    for (const entry of [this.#plainSubPool?.entries.get(object), ...registry.findAll(object)]) {
      if (entry?.status === ACTIVE) entry.getPooled(clock).use();
    }
  }

  applySettings(settings: Settings): void {
    const pool = this.state;
    const { userOptions: oldOptions, timeBetweenEvictionRuns: oldPeriod } = pool.settings;
    const hasChanged = (name: string) => settings.userOptions[name] !== oldOptions[name];
    const resolveLimits = ({ key }: SubPool) => resolveKeyLimits("configure pool", settings, key);
    pool.loop.runBatch(() => {
      // All limits are resolved first, so that an exception changes nothing.
      const limits = pool.subPools.values().map(resolveLimits).toArray();
      pool.settings = settings;
      pool.subPools.values().forEach((subPool, index) => {
        subPool.limits = limits[index]!;
        if (this.#evictor.isStarted) pool.loop.markDirty(subPool);
        if (hasChanged("retryCreate")) subPool.backoff.resetMode(settings.retryCreate !== false);
        if (!hasChanged("abandoned") || settings.abandoned === undefined) return;
        for (const entry of subPool.active.toArray()) {
          for (const lease of entry.listLeases()) trackLease(pool, entry, lease);
        }
      });
      if (hasChanged("shedLoad")) rescheduleShedding(pool);
      // If every call restarted the period, a pool that is configured often would never evict.
      const hasNewPeriod = settings.timeBetweenEvictionRuns !== oldPeriod;
      if (hasNewPeriod && this.#evictor.isStarted) this.#evictor.start();
    });
    pool.deadlines.arm();
  }

  findSubPool(action: string, key: unknown): SubPool | undefined {
    return this.#plainSubPool ?? this.state.subPools.get(this.#resolveId(action, key));
  }

  findEntry(action: string, key: unknown, object: T): Entry | undefined {
    const leased = this.state.settings.keyOf && this.state.registry.findByBorrowKey(key, object);
    if (leased !== undefined) return leased;
    const subPool = this.findSubPool(action, key);
    // The newest lease is often the one that ends, and finding it needs no hash.
    const newest = subPool?.active.last;
    return newest !== undefined && newest.object === object ? newest : subPool?.entries.get(object);
  }

  /** Returns `undefined` for a destroyed object, and throws for one of another key or pool. */
  #requireEntry(action: string, key: unknown, object: T): Entry | undefined {
    const entry = this.findEntry(action, key, object);
    if (entry !== undefined) return entry;
    this.state.registry.assertDestroyed(action, this.#resolveId(action, key), object);
  }

  #resolveId(action: string, key: unknown): unknown {
    const { isKeyed, keyOf } = this.state.settings;
    return isKeyed ? resolveKeyId(action, key, keyOf) : undefined;
  }

  /** The sub-pool for a borrow or an add. Until the first of those, the pool sets no timer. */
  #openSubPool(action: string, key: unknown): SubPool {
    this.assertOpen(action);
    const subPool = this.findSubPool(action, key) ?? this.#addSubPool(action, key);
    if (!this.#evictor.isStarted) this.#evictor.start();
    return subPool;
  }

  #addSubPool(action: string, key?: unknown): SubPool {
    const { subPools, totals, deadlines, loop } = this.state;
    const id = this.#resolveId(action, key);
    const factory = ROOT_CONTEXT.runInAsyncScope(this.#getFactory, undefined, key as never);
    const limits = resolveKeyLimits(action, this.state.settings, key);
    // The user's functions may have closed the pool, or used this key.
    this.assertOpen(action);
    if (!subPools.has(id)) {
      subPools.set(id, new SubPool({ key, id, factory, limits }, totals, deadlines));
    }
    // Dispatch removes the sub-pool of a key again if this call leaves it unused.
    if (key !== undefined) loop.markDirty(subPools.get(id)!);
    return subPools.get(id)!;
  }

  /** The sub-pool of one key, or with no key all of them. */
  #selectSubPools(action: string, key: unknown): SubPool[] {
    if (key === undefined) return [...this.state.subPools.values()];
    const subPool = this.findSubPool(action, key);
    return subPool === undefined ? [] : [subPool];
  }

  #borrowWithLeakCheck(
    subPool: SubPool,
    key: unknown,
    options?: BorrowOptions,
    tag?: unknown,
  ): Promise<T> {
    const pool = this.state;
    const order = pool.takeSequence();
    const borrow = () => {
      const origin = { key, site: prepareBorrow(pool, subPool), tag };
      // The search runs listeners and hooks, which may close the pool or remove the sub-pool.
      return borrowObject(pool, this.#openSubPool("borrow", key), options, origin, order);
    };
    // A borrower that needs a slot must be queued before a refill can take the one that is freed.
    return (subPool.idle.size === 0 ? pool.loop.runBatch(borrow) : borrow()) as Promise<T>;
  }

  async #destroyIdle(subPools: SubPool[], reason: DestroyReason): Promise<void> {
    const { loop, clock } = this.state;
    const destroys = [];
    for (const entry of subPools.flatMap(({ idle }) => idle.toArray())) {
      // One object's `destroy` may have borrowed another.
      if (entry.status !== IDLE && entry.status !== TESTING) continue;
      loop.runBatch(() => retireEntry(this.state, entry, reason));
      destroys.push(waitForEntry(this.state, entry));
    }
    for (const subPool of subPools) {
      if (subPool.backoff.recordClear(clock.now())) loop.markDirty(subPool);
    }
    loop.flush();
    await Promise.all(destroys);
  }
}
