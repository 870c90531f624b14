import type { Clock } from "../contract/clock.ts";
import { DefaultPooledObject } from "../contract/default_pooled_object.ts";
import { PooledSoftReference } from "../contract/pooled_soft_reference.ts";
import { needsDestroy } from "../internal/factory.ts";
import { LinkedList } from "../util/linked_list.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";
import { isReference } from "../util/validation.ts";
import type { DestroyEntry, IdleStack } from "./idle_stack.ts";
import type { PoolEntry } from "./pool_entry.ts";

/**
 * An idle stack that holds each object strongly for `strongFor`. It then destroys an object that
 * needs it, and leaves any other to the garbage collector.
 */
export class WeakIdleStack<T> implements IdleStack<T> {
  // Each list is in order of arrival, and every weak entry is older than every strong one.
  readonly #weakEntries = new LinkedList<PoolEntry<T>>();
  readonly #strongEntries = new LinkedList<PoolEntry<T>>();
  readonly #clock: Clock;
  readonly #strongFor: number;
  readonly #destroyEntry: DestroyEntry<T>;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock, strongFor: number, destroyEntry: DestroyEntry<T>) {
    this.#clock = clock;
    this.#strongFor = strongFor;
    this.#destroyEntry = destroyEntry;
  }

  /** Also removes the entries whose objects have been collected. */
  get size(): number {
    for (const entry of this.#weakEntries.toArray()) {
      if (entry.pooled.object === undefined) this.#weakEntries.remove(entry);
    }
    return this.#weakEntries.size + this.#strongEntries.size;
  }

  wrapObject(object: T): DefaultPooledObject<T> {
    const options = { clock: this.#clock };
    if (!isReference(object)) return new DefaultPooledObject(object, options);
    // A hook sees the record only while the object is held strongly, so `object` is defined then.
    const pooled: DefaultPooledObject<unknown> = new PooledSoftReference(object, options);
    return pooled as DefaultPooledObject<T>;
  }

  push(entry: PoolEntry<T>): Promise<void> | undefined {
    this.#strongEntries.push(entry);
    if (this.#strongFor === 0) return this.#expireEntry(entry);
    if (this.#strongFor === Infinity) return undefined;
    entry.expiryTime = this.#clock.now() + this.#strongFor;
    this.#scheduleExpiry();
    return undefined;
  }

  pop(): PoolEntry<T> | undefined {
    while (true) {
      const entry = this.#strongEntries.last ?? this.#weakEntries.last;
      if (entry === undefined || this.remove(entry)) return entry;
    }
  }

  remove(entry: PoolEntry<T>): boolean {
    (entry.strongReference === undefined ? this.#weakEntries : this.#strongEntries).remove(entry);
    entry.strongReference ??= entry.pooled.object;
    return entry.strongReference !== undefined;
  }

  toArray(): PoolEntry<T>[] {
    return [...this.#weakEntries.toArray(), ...this.#strongEntries.toArray()];
  }

  close(): void {
    this.#cancelTimer?.();
  }

  #scheduleExpiry(): void {
    const oldest = this.#strongEntries.first;
    if (oldest === undefined || this.#cancelTimer !== undefined) return;
    const delay = Math.max(0, oldest.expiryTime - this.#clock.now());
    this.#cancelTimer = ROOT_CONTEXT.runInAsyncScope(() =>
      this.#clock.schedule(() => this.#expireDueEntries(), delay, false)
    );
  }

  #expireDueEntries(): void {
    const now = this.#clock.now();
    // A `destroy` hook can re-enter the pool, so `first` is read again after each entry.
    for (let entry; (entry = this.#strongEntries.first) && entry.expiryTime <= now;) {
      void this.#expireEntry(entry);
    }
    this.#cancelTimer = undefined;
    this.#scheduleExpiry();
  }

  #expireEntry(entry: PoolEntry<T>): Promise<void> | undefined {
    if (needsDestroy(entry.factory, entry.strongReference!)) {
      return this.#destroyEntry(entry, "evicted");
    }
    this.#strongEntries.remove(entry);
    entry.strongReference = undefined;
    this.#weakEntries.push(entry);
    return undefined;
  }
}
