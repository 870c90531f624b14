import { NotBorrowedError, UnusableObjectError } from "../contract/errors.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";
import {
  BOOLEAN,
  FUNCTION,
  isReference,
  LIMIT,
  validateArgument,
  validateOptions,
} from "../util/validation.ts";
import { SearchableStack } from "./searchable_stack.ts";
import { type SyncLease, SyncPoolLease } from "./sync_lease.ts";

/** An object that a {@linkcode SyncPool} resets without a `reset` option. */
export interface Poolable {
  /** Restores the object's initial state. */
  reset(): void;
}

/**
 * The options of a {@linkcode SyncPool}. `create` and `reset` are not called as their methods.
 *
 * @typeParam T The pooled object.
 */
export interface SyncPoolOptions<T> {
  /** Creates an object: any value but `null` and `undefined`. */
  create: () => T;
  /** Resets an object as it is freed. The default calls a {@linkcode Poolable}'s own `reset`. */
  reset?: ((object: T) => void) | undefined;
  /**
   * How many free objects to keep. It does not limit how many are obtained.
   *
   * @default {Infinity}
   */
  maximumCapacity?: number | undefined;
  /**
   * Whether to hold free objects weakly, so that the garbage collector may collect them.
   *
   * @default {false}
   */
  softReferences?: boolean | undefined;
}

/**
 * A free list for objects that are costly to allocate, with no promise, timer or clock. Freeing
 * an object that is already free throws.
 *
 * @typeParam T The pooled object.
 *
 * @example Reuse a buffer
 * ```ts
 * import { SyncPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * const pool = new SyncPool({
 *   create: () => new Uint8Array(65_536),
 *   reset: (bytes) => bytes.fill(0),
 * });
 * const bytes = pool.obtain();
 * bytes[0] = 1;
 * pool.free(bytes);
 *
 * using lease = pool.lease();
 * assert.equal(lease.value, bytes);
 * assert.equal(lease.value[0], 0);
 * ```
 */
export class SyncPool<T> {
  readonly #create: () => T;
  readonly #reset: (object: T) => void;
  readonly #capacity: number;
  /** With soft references, the `WeakRef` of each object, so that a cycle allocates none. */
  readonly #references: WeakMap<object, WeakRef<object>> | undefined;
  // An item is a free object or its `WeakRef`. The oldest has its own field, so that a cycle of one
  // object does not use the stack.
  #oldestItem: unknown;
  readonly #newerItems = new SearchableStack();
  #peak = 0;

  /**
   * Creates an empty pool.
   *
   * @param options How to create and reset objects, and how many to keep.
   */
  constructor(options: SyncPoolOptions<T>) {
    validateOptions("create pool", options, {
      validators: {
        create: FUNCTION,
        reset: FUNCTION,
        maximumCapacity: LIMIT,
        softReferences: BOOLEAN,
      },
    });
    validateArgument("create pool", "create", options?.create, FUNCTION);
    this.#create = options.create;
    this.#reset = options.reset ?? resetPoolable;
    this.#capacity = options.maximumCapacity ?? Infinity;
    if (options.softReferences) this.#references = new WeakMap();
  }

  /** How many objects are free. Collected ones count until `clean` or `obtain` finds them. */
  get numFree(): number {
    return this.#oldestItem === undefined ? 0 : this.#newerItems.size + 1;
  }

  /** The highest `numFree` after any `free` since the last `resetPeak`. */
  get peak(): number {
    return this.#peak;
  }

  /**
   * Returns the most recently freed object, or else a new one.
   *
   * @returns The object.
   * @throws {UnusableObjectError} If `create` returns `null` or `undefined`.
   */
  obtain(): T {
    while (this.#oldestItem !== undefined) {
      let item: unknown = this.#oldestItem;
      if (this.#newerItems.size > 0) item = this.#newerItems.pop();
      else this.#oldestItem = undefined;
      if (this.#references !== undefined) item = dereferenceItem(item);
      if (item !== undefined) return item as T;
    }
    const object = this.#create();
    if (object === undefined || object === null) {
      throw new UnusableObjectError(`Cannot obtain as 'create' returned ${object}`);
    }
    return object;
  }

  /**
   * Resets an object, then keeps it if `maximumCapacity` allows. If `reset` throws, it is not kept.
   *
   * @param object The object, which the caller must not use afterwards.
   * @throws {NotBorrowedError} If `object` is already free.
   */
  free(object: T): void {
    if (object === undefined || object === null) {
      throw new TypeError(`Cannot free as 'object' is ${object}`);
    }
    const item = this.#references === undefined ? object : getWeakItem(object, this.#references);
    if (this.#oldestItem !== undefined) this.#assertNotFree(item);
    this.#reset(object);
    // Below the peak there is capacity, and no new peak to record.
    if (this.numFree >= this.#peak && !this.#reserveCapacity()) return;
    this.#pushItem(item);
  }

  /**
   * Obtains an object as a {@linkcode SyncLease}. Unlike `obtain`, this allocates.
   *
   * @returns The lease.
   */
  lease(): SyncLease<T> {
    return new SyncPoolLease(this, this.obtain());
  }

  /** Removes the free objects. */
  clear(): void {
    this.#oldestItem = undefined;
    this.#newerItems.removeAll();
  }

  /** Stops counting the free objects that have been collected. */
  clean(): void {
    if (this.#references === undefined) return;
    const items = [this.#oldestItem, ...this.#newerItems.removeAll()];
    this.#oldestItem = undefined;
    for (const item of items) {
      if (dereferenceItem(item) !== undefined) this.#pushItem(item);
    }
  }

  /** Sets `peak` to 0. The next `free` raises it again. */
  resetPeak(): void {
    this.#peak = 0;
  }

  /** Returns the fields that `console.log` shows. They include no pooled object. */
  toJSON(): Record<string, string | number | boolean | undefined> {
    return { maximumCapacity: this.#capacity, numFree: this.numFree };
  }

  /** @internal */
  [INSPECT](): string {
    return formatFields("SyncPool", this.toJSON());
  }

  #pushItem(item: unknown): void {
    if (this.#oldestItem === undefined) this.#oldestItem = item;
    else this.#newerItems.push(item);
  }

  #assertNotFree(item: unknown): void {
    if (item !== this.#oldestItem && !this.#newerItems.has(item)) return;
    throw new NotBorrowedError("Cannot free as 'object' is already free");
  }

  /** Updates the peak, and returns whether one more object fits. It is separate so `free` inlines. */
  #reserveCapacity(): boolean {
    if (this.numFree >= this.#capacity) this.clean();
    const hasCapacity = this.numFree < this.#capacity;
    if (this.numFree >= this.#peak) this.#peak = this.numFree + Number(hasCapacity);
    return hasCapacity;
  }
}

function resetPoolable(object: unknown): void {
  if (typeof (object as Partial<Poolable>).reset === "function") (object as Poolable).reset();
}

/** Returns the `WeakRef` of an object. A primitive cannot have one, and is its own item. */
function getWeakItem(value: unknown, references: WeakMap<object, WeakRef<object>>): unknown {
  if (!isReference(value)) return value;
  return references.get(value) ?? references.set(value, new WeakRef(value)).get(value);
}

function dereferenceItem(item: unknown): unknown {
  return isReference(item) ? (item as WeakRef<object>).deref() : item;
}
