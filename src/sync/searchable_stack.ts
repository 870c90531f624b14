import { isReference } from "../util/validation.ts";

/** Up to this many items, a linear search is faster than a hash table. */
const SCAN_LIMIT = 16;

/** A stack of distinct items whose `push`, `pop` and `has` all take constant time. */
export class SearchableStack {
  readonly #items: unknown[] = [];
  /**
   * The last index of each object that was pushed at `SCAN_LIMIT` or above. `pop` leaves the entry,
   * because deleting and inserting it again costs more than the rest of a cycle.
   */
  readonly #objectIndexes = new WeakMap<object, number>();
  /** The primitives from index `SCAN_LIMIT` on. */
  readonly #primitives = new Set<unknown>();

  get size(): number {
    return this.#items.length;
  }

  push(item: unknown): void {
    const index = this.#items.push(item) - 1;
    if (index < SCAN_LIMIT) return;
    if (isReference(item)) this.#objectIndexes.set(item, index);
    else this.#primitives.add(item);
  }

  pop(): unknown {
    const item = this.#items.pop();
    if (this.#primitives.size > 0) this.#primitives.delete(item);
    return item;
  }

  has(item: unknown): boolean {
    const items = this.#items;
    const scanCount = Math.min(items.length, SCAN_LIMIT);
    for (let index = 0; index < scanCount; index++) {
      if (items[index] === item) return true;
    }
    if (items.length <= SCAN_LIMIT) return false;
    if (!isReference(item)) return this.#primitives.has(item);
    const index = this.#objectIndexes.get(item) ?? items.length;
    return index < items.length && items[index] === item;
  }

  /** Empties the stack, and returns its items, oldest first. */
  removeAll(): unknown[] {
    this.#primitives.clear();
    return this.#items.splice(0);
  }
}
