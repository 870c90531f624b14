import { type OptionSchema, validateOptions } from "../util/validation.ts";
import { CallSite } from "../util/call_site.ts";
import { CLOCK, type Clock, systemClock, TIMER_TOLERANCE } from "./clock.ts";
import {
  formatTraces,
  POOLED_OBJECT_DATA,
  type PooledObjectData,
  UsageTracking,
} from "./pooled_object_data.ts";
import type { PooledObject, PooledObjectState, TrackedUse } from "./pooled_object.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";

/** The key of a method that only the library's own pools call. */
export const CANCEL_BORROW = Symbol("cancelBorrow");

const OPTIONS: OptionSchema = { validators: { clock: CLOCK } };

/**
 * A pool's record of one object, which hooks receive as `pooled`. Construct one only in a pool of your
 * own, or to test a hook.
 *
 * @typeParam T The pooled object.
 *
 * @example One lease
 * ```ts
 * import { DefaultPooledObject } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * const pooled = new DefaultPooledObject("a connection");
 * assert.equal(pooled.allocate(), true);
 * assert.equal(pooled.allocate(), false);
 * assert.equal(pooled.deallocate(), true);
 * assert.equal(pooled.borrowedCount, 1);
 * ```
 */
export class DefaultPooledObject<T> implements PooledObject<T> {
  readonly #data: PooledObjectData<T>;
  readonly #clock: Clock;

  /**
   * Wraps a new object, as `IDLE`.
   *
   * @param object The object.
   * @param options The clock that its times are read from.
   */
  constructor(object: T, options?: { clock?: Clock | undefined }) {
    validateOptions("wrap an object", options, OPTIONS);
    this.#clock = options?.clock ?? systemClock;
    this.#data = (options as { [POOLED_OBJECT_DATA]?: PooledObjectData<T> } | undefined)
      ?.[POOLED_OBJECT_DATA] ??
      createData(object, this.#clock.now());
  }

  /** The object itself. */
  get object(): T {
    return this.#data.object;
  }

  /** The lifecycle state of the object. */
  get state(): PooledObjectState {
    return this.#data.state;
  }

  /** When it was created. */
  get createTime(): number {
    return this.#data.createTime;
  }

  /** When it was last borrowed. */
  get lastBorrowTime(): number {
    return this.#data.lastBorrowTime;
  }

  /** When it was last returned. */
  get lastReturnTime(): number {
    return this.#data.lastReturnTime;
  }

  /** When it was last borrowed or used, or its own {@linkcode TrackedUse} time if that is later. */
  get lastUsedTime(): number {
    const recorded = Math.max(this.lastBorrowTime, this.#data.tracking?.lastUseTime ?? -Infinity);
    try {
      const own = (this.#data.object as Partial<TrackedUse> | undefined)?.lastUsed;
      const time = typeof own === "number" ? toClockTime(own, this.#clock) : recorded;
      return time > recorded ? time : recorded;
    } catch {
      // A revoked proxy, or a getter that fails once its connection is closed, tracks nothing.
      return recorded;
    }
  }

  /** The duration of the latest lease, or the time since it began if it has not ended. */
  get activeTime(): number {
    const ended = this.#data.lastReturnTime > this.#data.lastBorrowTime;
    return (ended ? this.#data.lastReturnTime : this.#clock.now()) - this.#data.lastBorrowTime;
  }

  /** The time since it was last returned. */
  get idleTime(): number {
    return Math.max(0, this.#clock.now() - this.#data.lastReturnTime);
  }

  /** How many times it has been borrowed. */
  get borrowedCount(): number {
    return this.#data.borrowedCount;
  }

  /** Whether to record where it is borrowed and used. */
  get logAbandoned(): boolean {
    return this.#data.tracking?.logAbandoned ?? false;
  }

  set logAbandoned(value: boolean) {
    (this.#data.tracking ??= new UsageTracking()).logAbandoned = value;
  }

  /** Whether to print whole stacks, or only the calling line. */
  get requireFullStackTrace(): boolean {
    return this.#data.tracking?.requireFullStackTrace ?? true;
  }

  set requireFullStackTrace(value: boolean) {
    (this.#data.tracking ??= new UsageTracking()).requireFullStackTrace = value;
  }

  /** Changes from `IDLE` to `ALLOCATED`, and returns whether it did. */
  allocate(): boolean {
    this.#transition("EVICTION", "EVICTION_RETURN_TO_HEAD");
    if (!this.#transition("IDLE", "ALLOCATED")) return false;
    this.#data.lastBorrowTime = this.#clock.now();
    this.#data.borrowedCount++;
    this.#setBorrowSite(this.logAbandoned ? new CallSite() : undefined);
    return true;
  }

  /** Changes from `ALLOCATED` or `RETURNING` to `IDLE`, and returns whether it did. */
  deallocate(): boolean {
    if (!this.#transition("ALLOCATED", "IDLE") && !this.#transition("RETURNING", "IDLE")) {
      return false;
    }
    this.#data.lastReturnTime = this.#clock.now();
    if (this.#data.tracking !== undefined) this.#data.tracking.borrowSite = undefined;
    return true;
  }

  /** Changes to `INVALID`. It gets no new lease. */
  invalidate(): void {
    this.#data.state = "INVALID";
  }

  /** Changes to `ABANDONED`. */
  markAbandoned(): void {
    this.#data.state = "ABANDONED";
  }

  /** Changes to `RETURNING`. */
  markReturning(): void {
    this.#data.state = "RETURNING";
  }

  /** Changes from `IDLE` to `EVICTION`, and returns whether it did. */
  startEvictionTest(): boolean {
    return this.#transition("IDLE", "EVICTION");
  }

  /**
   * Ends an eviction test, and returns whether the object was unchanged during it.
   *
   * @param idleQueue Gets this record at its head, if a borrower tried to allocate it meanwhile.
   */
  endEvictionTest(idleQueue?: { unshift(pooled: PooledObject<T>): unknown }): boolean {
    if (this.#transition("EVICTION", "IDLE")) return true;
    if (this.#transition("EVICTION_RETURN_TO_HEAD", "IDLE")) idleQueue?.unshift(this);
    return false;
  }

  /** Records a use, now. */
  use(): void {
    const tracking = this.#data.tracking ??= new UsageTracking();
    tracking.lastUseTime = this.#clock.now();
    if (tracking.logAbandoned) tracking.useSite = new CallSite();
  }

  /** Negative if this was returned before `other`, positive if after, and 0 for a tie. */
  compareTo(other: PooledObject<T>): number {
    return Math.sign(this.#data.lastReturnTime - other.lastReturnTime);
  }

  /** Passes `write` the borrow site and the last use site, each if it was recorded. */
  printStackTrace(write: (text: string) => void): void {
    for (const trace of formatTraces(this.#data)) write(trace);
  }

  /** Describes the record. It never prints the object, which may hold a password. */
  toString(): string {
    return `PooledObject { state: ${this.#data.state}, borrowedCount: ${this.#data.borrowedCount} }`;
  }

  /** The state, the age in milliseconds and the borrow count, for `JSON.stringify`. */
  toJSON(): { state: PooledObjectState; age: number; borrowedCount: number } {
    const { state, createTime, borrowedCount } = this.#data;
    return { state, age: Math.round(this.#clock.now() - createTime), borrowedCount };
  }

  /** @internal */
  [INSPECT](): string {
    return formatFields("PooledObject", this.toJSON());
  }

  /** @internal Reverts the count of a borrow that was aborted before it received the object. */
  [CANCEL_BORROW](): void {
    this.#data.borrowedCount--;
  }

  /** Returns whether the state changed. A pool that owns the data may ignore the write. */
  #transition(from: PooledObjectState, to: PooledObjectState): boolean {
    if (this.state !== from) return false;
    this.#data.state = to;
    return this.state === to;
  }

  #setBorrowSite(borrowSite: CallSite | undefined): void {
    if (this.#data.tracking) Object.assign(this.#data.tracking, { borrowSite, useSite: undefined });
  }
}

function createData<T>(object: T, now: number): PooledObjectData<T> {
  return {
    object,
    state: "IDLE",
    createTime: now,
    lastBorrowTime: now,
    lastReturnTime: now,
    borrowedCount: 0,
    tracking: undefined,
  };
}

/**
 * Converts a time from `Date.now()` to the system clock, which ignores steps of the wall clock. Whether
 * it was read before or after such a step is unknown, so this takes the later time that is possible.
 */
function toClockTime(time: number, clock: Clock): number {
  if (clock.now !== systemClock.now) return time;
  const now = clock.now();
  const shifted = now - (Date.now() - time);
  const later = Math.max(time, shifted);
  return later <= now + TIMER_TOLERANCE ? later : Math.min(time, shifted);
}
