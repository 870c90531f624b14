import { isReference } from "../util/validation.ts";

/** Infers which values of a custom pool are active, from the calls that pass through a decorator. */
export class ActiveObjectTracker {
  readonly #returnedObjects = new WeakSet<object>();
  /** A primitive cannot be held weakly, so the active ones are recorded instead. */
  readonly #activePrimitives = new Set<unknown>();

  recordBorrow(value: unknown): void {
    if (isReference(value)) this.#returnedObjects.delete(value);
    else this.#activePrimitives.add(value);
  }

  /** Records the end of a lease, and returns whether `value` may have been active. */
  recordReturn(value: unknown): boolean {
    if (!isReference(value)) return this.#activePrimitives.delete(value);
    if (this.#returnedObjects.has(value)) return false;
    this.#returnedObjects.add(value);
    return true;
  }
}
