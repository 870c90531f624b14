import { validateArgument, type Validator } from "../util/validation.ts";

/** Validates the key of a keyed pool. */
export const KEY: Validator = {
  expected: "any value but null and undefined",
  hasType: (value) => value !== null && value !== undefined,
};

/** The value that `key` is compared by. Throws if `key` or the result of `keyOf` is nullish. */
export function resolveKeyId<K>(action: string, key: K, keyOf?: (key: K) => unknown): unknown {
  // The inline tests keep `validateArgument` off the path of every borrow.
  if (key === undefined || key === null) validateArgument(action, "key", key, KEY);
  if (keyOf === undefined) return key;
  const id = keyOf(key);
  // A `keyOf` with no `return` would otherwise merge all keys.
  if (id === undefined || id === null) validateArgument(action, "keyOf(key)", id, KEY);
  return id;
}
