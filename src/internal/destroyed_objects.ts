import { isReference } from "../util/validation.ts";

/** Resizing one table of 200 000 entries would block the event loop for tens of milliseconds. */
const TABLE_SIZE = 8192;

/** Remembers which objects a pool has destroyed, without keeping them alive. */
export class DestroyedObjects {
  readonly #tables: WeakSet<object>[] = [];

  /** @param remainingCount How many objects the pool still has. It selects the table. */
  add(object: unknown, remainingCount = 0): void {
    if (!isReference(object)) return;
    const index = Math.floor(remainingCount / TABLE_SIZE);
    (this.#tables[index] ??= new WeakSet()).add(object);
  }

  /** A primitive cannot be held weakly, so any that could be pooled counts as destroyed. */
  has(object: unknown): boolean {
    if (object === null || object === undefined) return false;
    return !isReference(object) || this.#tables.some((table) => table.has(object));
  }
}
