import type { Clock } from "../contract/clock.ts";
import { DefaultPooledObject } from "../contract/default_pooled_object.ts";
import type { DestroyReason } from "../contract/factory.ts";
import { LinkedList } from "../util/linked_list.ts";
import type { PoolEntry } from "./pool_entry.ts";

/** Destroys an entry that is in the stack. It removes the entry synchronously, and never rejects. */
export type DestroyEntry<T> = (entry: PoolEntry<T>, reason: DestroyReason) => Promise<void>;

/** The idle objects of an unbounded pool, with the policy that limits them. */
export interface IdleStack<T> {
  readonly size: number;
  /** Creates the kind of `PooledObject` that this stack needs. */
  wrapObject(object: T): DefaultPooledObject<T>;
  /** Adds the newest entry. If that causes a destroy, returns its promise. */
  push(entry: PoolEntry<T>): Promise<void> | undefined;
  /** Removes the newest entry whose object still exists. */
  pop(): PoolEntry<T> | undefined;
  /** Removes `entry`, and returns whether its object still exists. */
  remove(entry: PoolEntry<T>): boolean;
  /** The entries, oldest first. */
  toArray(): PoolEntry<T>[];
  /** Cancels any timer. The entries remain. */
  close(): void;
}

/** An idle stack that destroys its oldest object when it has more than `capacity`. */
export class BoundedIdleStack<T> implements IdleStack<T> {
  readonly #entries = new LinkedList<PoolEntry<T>>();
  readonly #clock: Clock;
  readonly #capacity: number;
  readonly #destroyEntry: DestroyEntry<T>;

  constructor(clock: Clock, capacity: number, destroyEntry: DestroyEntry<T>) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#destroyEntry = destroyEntry;
  }

  get size(): number {
    return this.#entries.size;
  }

  wrapObject(object: T): DefaultPooledObject<T> {
    return new DefaultPooledObject(object, { clock: this.#clock });
  }

  push(entry: PoolEntry<T>): Promise<void> | undefined {
    this.#entries.push(entry);
    if (this.#entries.size <= this.#capacity) return undefined;
    return this.#destroyEntry(this.#entries.first!, "surplus");
  }

  pop(): PoolEntry<T> | undefined {
    const entry = this.#entries.last;
    if (entry !== undefined) this.#entries.remove(entry);
    return entry;
  }

  remove(entry: PoolEntry<T>): boolean {
    this.#entries.remove(entry);
    return true;
  }

  toArray(): PoolEntry<T>[] {
    return this.#entries.toArray();
  }

  close(): void {}
}
