import { isReference, validateArgument, type Validator } from "../util/validation.ts";
import type { Clock } from "./clock.ts";
import { DefaultPooledObject } from "./default_pooled_object.ts";

const COLLECTABLE: Validator = {
  expected: "an object or a function",
  hasType: isReference,
};
const REFERENCE: Validator = {
  expected: "a WeakRef",
  hasType: (value) => value instanceof WeakRef,
};

/**
 * A {@linkcode PooledObject} that holds its object weakly. It does not consult
 * {@linkcode TrackedUse}.
 *
 * @typeParam T The pooled object.
 *
 * @example The object is available while another reference to it exists
 * ```ts
 * import { PooledSoftReference } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * const bytes = new Uint8Array(1024);
 * const pooled = new PooledSoftReference(bytes);
 * assert.equal(pooled.object, bytes);
 * assert.equal(pooled.reference.deref(), bytes);
 * ```
 */
export class PooledSoftReference<T extends object> extends DefaultPooledObject<T | undefined> {
  #reference: WeakRef<T>;

  /**
   * Wraps a new object, as `IDLE`.
   *
   * @param object The object.
   * @param options The clock that its times are read from.
   */
  constructor(object: T, options?: { clock?: Clock | undefined }) {
    validateArgument("wrap an object", "object", object, COLLECTABLE);
    super(undefined, options);
    this.#reference = new WeakRef(object);
  }

  /** The object itself, or `undefined` once it has been collected. */
  override get object(): T | undefined {
    return this.#reference.deref();
  }

  /** The reference that the object is read through. */
  get reference(): WeakRef<T> {
    return this.#reference;
  }

  set reference(value: WeakRef<T>) {
    validateArgument("set a reference", "reference", value, REFERENCE);
    this.#reference = value;
  }
}
