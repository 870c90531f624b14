import { KEY } from "../internal/keys.ts";
import { FUNCTION, isReference, validateArgument, type Validator } from "../util/validation.ts";

const METHODS = ["borrowObject", "returnObject", "invalidateObject", "addObject", "clear", "close"];

// A keyed pool has every method of a plain one, but would interpret an object as a key.
const PLAIN_POOL: Validator = {
  expected: "an ObjectPool, such as 'forKey' returns for a keyed pool",
  hasType: (value) => isReference(value) && !("numIdleFor" in value),
};
const KEYED_POOL: Validator = {
  expected: "a KeyedObjectPool",
  hasType: (value) => isReference(value) && "numIdleFor" in value,
};
const KEYS: Validator = {
  expected: "an array or another iterable of keys",
  hasType: (value) => isReference(value) && Symbol.iterator in value,
};

/** Throws a `TypeError` unless `pool` has the methods of an `ObjectPool`. */
export function validatePlainPool(action: string, pool: object): void {
  validateArgument(action, "pool", pool, PLAIN_POOL);
  validateMethods(action, pool, METHODS);
}

/** Throws a `TypeError` unless `pool` has the methods of a `KeyedObjectPool`. */
export function validateKeyedPool(action: string, pool: object): void {
  validateArgument(action, "pool", pool, KEYED_POOL);
  validateMethods(action, pool, [...METHODS, "numActiveFor", "numIdleFor"]);
}

/** Copies `keys` to an array and validates each, so that an invalid key has no partial effect. */
export function collectKeys<K>(action: string, keys: Iterable<K>): K[] {
  validateArgument(action, "keys", keys, KEYS);
  const list = [...keys];
  list.forEach((key, index) => validateArgument(action, `keys[${index}]`, key, KEY));
  return list;
}

function validateMethods(action: string, pool: object, methodNames: string[]): void {
  for (const name of methodNames) {
    validateArgument(action, `pool.${name}`, Reflect.get(pool, name), FUNCTION);
  }
}
