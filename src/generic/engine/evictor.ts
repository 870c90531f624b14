import type { Deadline } from "../../internal/deadlines.ts";
import type { HookFailure } from "../../internal/hook_failure.ts";
import { DESTROYING, IDLE } from "./entry.ts";
import { ACTIVATE, getIdleHooks, NO_HOOKS, PENDING } from "./hook_runner.ts";
import { detectLeaks } from "./leak_detector.ts";
import { keepIfUsable, waitIfDestroying } from "./lifecycle.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry } from "./sub_pool.ts";

/** A run yields to the event loop after this many milliseconds. */
const TIME_SLICE = 2;
/** A run reads the clock for that once for this many entries. */
const CLOCK_STRIDE = 32;

/** Tests the idle entries periodically, key by key and longest idle first, one at a time. */
export class Evictor {
  /** Whether the pool has had a borrow or an add since it last had no sub-pool. */
  isStarted = false;
  readonly #pool: PoolState;
  #runDeadline: Deadline | undefined;
  #yieldDeadline: Deadline | undefined;
  /** The last queued run. Runs never overlap. */
  #lastRun: Promise<void> | undefined;
  #resumeRun: (() => void) | undefined;
  /** The entries that partial runs have yet to test. */
  #untestedEntries: Iterator<Entry, undefined> | undefined;

  constructor(pool: PoolState) {
    this.#pool = pool;
  }

  /** Schedules the next run, by the current settings. */
  start(): void {
    const { deadlines, clock, settings: { timeBetweenEvictionRuns: period } } = this.#pool;
    const isFirst = !this.isStarted;
    this.isStarted = true;
    deadlines.remove(this.#runDeadline);
    if (period < Infinity) this.#runDeadline = deadlines.add(this, clock.now(), period);
    if (isFirst) deadlines.arm();
  }

  stop(): void {
    this.isStarted = false;
    this.#untestedEntries = undefined;
    this.#pool.deadlines.remove(this.#runDeadline);
    this.#pool.deadlines.remove(this.#yieldDeadline);
    this.#yieldDeadline?.owner.expire();
  }

  expire(): void {
    // The timer would keep an empty keyed pool from being garbage-collected.
    if (this.#pool.subPools.size === 0) return this.stop();
    this.start();
    // The search for leaks does not await the run, which a slow `validate` can delay.
    if (this.#lastRun === undefined) void this.#runTests();
    detectLeaks(this.#pool);
  }

  /** Does one run, and resolves when the evicted and reclaimed entries are destroyed. */
  async evictNow(): Promise<void> {
    this.#pool.deadlines.ref();
    const evictedEntries = await this.#runTests();
    this.#pool.deadlines.unref();
    const entries = [...evictedEntries, ...detectLeaks(this.#pool)];
    await Promise.all(entries.map((entry) => waitIfDestroying(this.#pool, entry)));
  }

  finishTest(entry: Entry, failure: HookFailure | undefined, now: number): void {
    if (keepIfUsable(this.#pool, entry, failure, now)) entry.subPool.setTesting(entry, false);
    this.#pool.loop.markDirty(entry.subPool);
    this.#resumeRun?.();
  }

  async #runTests(): Promise<Entry[]> {
    const { clock, loop, deadlines } = this.#pool;
    const previousRun = this.#lastRun;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#lastRun = promise;
    if (previousRun !== undefined) await previousRun;
    const evictedEntries = [];
    let [testCount, sliceStartTime] = [0, clock.now()];
    for (const entry of this.#selectEntries(clock.now())) {
      const isPending = entry.status === IDLE && loop.runBatch(() => this.#testEntry(entry));
      if (isPending) await new Promise<void>((resume) => this.#resumeRun = resume);
      if (entry.status === DESTROYING) evictedEntries.push(entry);
      const isSliceOver = ++testCount % CLOCK_STRIDE === 0 &&
        clock.now() - sliceStartTime >= TIME_SLICE;
      if (!isSliceOver || this.#pool.status === "closed") continue;
      await new Promise<void>((expire) => {
        this.#yieldDeadline = deadlines.add({ expire }, clock.now(), 0);
      });
      sliceStartTime = clock.now();
    }
    if (this.#lastRun === promise) this.#lastRun = undefined;
    resolve();
    return evictedEntries;
  }

  /** All idle entries or, under `numTestsPerEvictionRun`, the next ones in rotation. */
  #selectEntries(now: number): Iterable<Entry> {
    const { totals: { idleCount }, settings: { numTestsPerEvictionRun: limit } } = this.#pool;
    const count = limit < 0 ? Math.ceil(idleCount / -limit) : limit;
    if (count >= idleCount) {
      this.#untestedEntries = undefined;
      const sequence = this.#pool.takeSequence();
      const wasIdleAtStart = (entry: Entry) =>
        entry.sequence < sequence && entry.lastReturnTime <= now;
      return this.#iterateIdle().filter(wasIdleAtStart);
    }
    const entries = [];
    while (entries.length < count) {
      const entry = this.#untestedEntries?.next().value;
      if (entry === undefined) this.#untestedEntries = this.#iterateIdle();
      else if (entry.status === IDLE) entries.push(entry);
    }
    return entries;
  }

  /** It copies the list of a key only on reaching it, so that many keys do not block the loop. */
  #iterateIdle(): IteratorObject<Entry, undefined> {
    return [...this.#pool.subPools.values()].values().flatMap(({ idle }) => idle.toArray());
  }

  /** Returns true if a hook is pending. */
  #testEntry(entry: Entry): boolean {
    const pool = this.#pool;
    const now = pool.clock.now();
    entry.subPool.setTesting(entry, true);
    const reason = pool.getRetireReason(entry, now);
    if (reason !== undefined) entry.markForDestruction(reason);
    else if (isEvictable(pool, entry, now)) entry.markForDestruction("evicted");
    const hooks = (entry.subPool.factory.activate ? ACTIVATE : 0) | getIdleHooks(entry, true);
    const result = pool.hooks.runHooks(entry, pool.settings.testWhileIdle ? hooks : NO_HOOKS, now);
    if (result !== PENDING) this.finishTest(entry, result, now);
    return result === PENDING;
  }
}

function isEvictable(pool: PoolState, entry: Entry, now: number): boolean {
  const { evictionPolicy, minEvictableIdleTime, softMinEvictableIdleTime } = pool.settings;
  const { subPool } = entry;
  const isRetained = pool.isAtMinTotal(subPool, now);
  const config = Object.freeze({
    minEvictableIdleTime: isRetained ? Infinity : minEvictableIdleTime,
    softMinEvictableIdleTime: isRetained ? Infinity : softMinEvictableIdleTime,
    minIdle: pool.keepsMinimums(subPool, now) ? subPool.limits.minIdlePerKey : 0,
  });
  const callPolicy = () => evictionPolicy(config, entry.getPooled(pool.clock), subPool.idle.size);
  return pool.events.callPredicate("evict", "evictionPolicy", callPolicy) === true;
}
