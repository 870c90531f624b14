import { isReference } from "../util/validation.ts";
import type { PoolEntry } from "./pool_entry.ts";

/** Maps any value to its entry, without keeping an object reachable. */
export class EntryIndex<T> {
  readonly #objects = new WeakMap<object, PoolEntry<T>>();
  readonly #primitives = new Map<unknown, PoolEntry<T>>();

  get(value: T): PoolEntry<T> | undefined {
    return this.#selectMap(value).get(value as object);
  }

  set(value: T, entry: PoolEntry<T>): void {
    this.#selectMap(value).set(value as object, entry);
  }

  delete(value: T): void {
    this.#selectMap(value).delete(value as object);
  }

  #selectMap(value: T): WeakMap<object, PoolEntry<T>> | Map<unknown, PoolEntry<T>> {
    return isReference(value) ? this.#objects : this.#primitives;
  }
}
