import { NotBorrowedError } from "../../contract/errors.ts";
import { DestroyedObjects } from "../../internal/destroyed_objects.ts";
import { isReference } from "../../util/validation.ts";
import { ACTIVE, DESTROYING } from "./entry.ts";
import type { Entry, SubPool } from "./sub_pool.ts";

/** How many destroyed primitives a keyed pool remembers, as their borrowers may yet return them. */
const MAX_DESTROYED_PRIMITIVES = 256;

/** Finds the entry of a pooled value. An object has one key, but several keys can each pool a 0. */
export class ObjectRegistry {
  readonly destroyedObjects: DestroyedObjects = new DestroyedObjects();
  // Only a keyed pool fills these.
  readonly #byReference = new Map<unknown, Entry>();
  readonly #byPrimitive = new Map<unknown, Set<Entry>>();
  readonly #destroyedPrimitives: { readonly id: unknown; readonly value: unknown }[] = [];

  add(entry: Entry): void {
    const { subPool, object } = entry;
    subPool.entries.set(object, entry);
    if (subPool.key === undefined) return;
    if (isReference(object)) this.#byReference.set(object, entry);
    else this.#byPrimitive.set(object, (this.#byPrimitive.get(object) ?? new Set()).add(entry));
  }

  /** @param remainingCount How many entries the pool still has. */
  delete(entry: Entry, remainingCount: number): void {
    const { subPool, object } = entry;
    subPool.entries.delete(object);
    this.#byReference.delete(object);
    this.destroyedObjects.add(object, remainingCount);
    const duplicates = this.#byPrimitive.get(object);
    if (!duplicates?.delete(entry)) return;
    if (duplicates.size === 0) this.#byPrimitive.delete(object);
    const count = this.#destroyedPrimitives.push({ id: subPool.id, value: object });
    if (count > MAX_DESTROYED_PRIMITIVES) this.#destroyedPrimitives.shift();
  }

  /** Whether `value` is an object of any key, or a primitive of this key. */
  has(subPool: SubPool, value: unknown): boolean {
    return subPool.entries.has(value) || this.#byReference.has(value);
  }

  /** The entries of `value` under any key of a keyed pool. */
  findAll(value: unknown): Entry[] {
    const entry = this.#byReference.get(value);
    return entry === undefined ? [...this.#byPrimitive.get(value) ?? []] : [entry];
  }

  /** The entry of `value` that was borrowed with this very `key`, which may since have changed. */
  findByBorrowKey(key: unknown, value: unknown): Entry | undefined {
    if (!isReference(key)) return undefined;
    return this.findAll(value).find((entry) =>
      (entry.sharedLeases?.nextToReturn ?? entry).origin?.key === key ||
      entry.sharedLeases?.all.values().some(({ origin }) => origin?.key === key)
    );
  }

  /** Throws unless `value`, which has no entry under the key `id`, has been destroyed. */
  assertDestroyed(action: string, id: unknown, value: unknown): void {
    const entries = this.findAll(value);
    const wasOwnPrimitive = this.#destroyedPrimitives
      .some((destroyed) => Object.is(destroyed.id, id) && Object.is(destroyed.value, value));
    const hasOtherKey = isReference(value)
      ? entries.some(({ status }) => status < DESTROYING)
      : entries.some(({ status }) => status === ACTIVE) && !wasOwnPrimitive;
    if (!hasOtherKey && (entries.length > 0 || this.destroyedObjects.has(value))) return;
    const reason = hasOtherKey ? "it belongs to another key" : "it is not from this pool";
    throw new NotBorrowedError(`Cannot ${action} as ${reason}`);
  }
}
