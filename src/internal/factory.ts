import { type DestroyReason, HOOKS, type PooledObjectFactory } from "../contract/factory.ts";
import type { PooledObject } from "../contract/pooled_object.ts";
import {
  FUNCTION,
  isObjectLiteral,
  isReference,
  isWithinEditDistance,
  validateArgument,
  type Validator,
} from "../util/validation.ts";

type Members = Record<PropertyKey, unknown>;

const DISPOSAL_METHODS = [Symbol.asyncDispose, Symbol.dispose];

/** The conventional names of a method that frees a thread, a process or a socket, best first. */
const CLOSE_METHODS = [
  "close",
  "terminate",
  "kill",
  "end",
  "destroy",
  "dispose",
  "disconnect",
  "quit",
];

/** What other libraries call each optional hook, in lower case. */
const HOOK_SYNONYMS: Record<string, readonly string[]> = {
  activate: [],
  validate: ["isvalid", "isalive", "verify", "healthcheck"],
  passivate: ["reset", "recycle", "deactivate"],
  destroy: [...CLOSE_METHODS, "cleanup", "teardown"],
};

/** The pools' options, `max` and `min`. It omits `name` and `clock`, which a factory may have. */
const POOL_OPTION_PATTERN =
  /^(m(ax|in)((Total|Idle)(PerKey)?)?|max(Wait(ers)?|Uses|Lifetime(Jitter)?|ConcurrentCreates|LeasesPerObject)|test(On|While)[A-Z]\w+|\w+(EvictableIdleTime|EvictionRuns?)|evictionPolicy|lifo|blockWhenExhausted|shedLoad|retryCreate|hookTimeouts|jobDefaults|abandoned|keyOf|strongFor)$/;

const FACTORY: Validator = {
  expected: "an object with a 'create' method",
  hasType: (value) => isReference(value) && "create" in value,
};

/**
 * Throws a `TypeError` if `factory` lacks `create`, has a hook that is not a function, or has a
 * member that is meant for the pool and would be ignored: a misnamed hook, or a pool option.
 *
 * @param poolOptions The user's options. A name that is set there too is not misplaced.
 */
export function validateFactory<T>(
  action: string,
  factory: PooledObjectFactory<T>,
  poolOptions?: object,
): void {
  validateArgument(action, "factory", factory, FACTORY);
  for (const hook of HOOKS) {
    if (hook === "create" || factory[hook] !== undefined) {
      validateArgument(action, `factory.${hook}`, factory[hook], FUNCTION);
    }
  }
  const suggestions = [...suggestHookNames(factory), ...suggestOptionMoves(factory, poolOptions)];
  if (suggestions.length === 0) return;
  throw new TypeError(
    `Cannot ${action} as part of 'factory' would be ignored: ${suggestions.join(", and ")}`,
  );
}

/**
 * Calls the `destroy` hook, or else the object's disposal method, or else its `close` or the like.
 *
 * @param factory `undefined` if the pool did not create the object. Only disposal is tried then.
 * @returns The result of that call, which may be a promise.
 */
export function destroyObject<T>(
  factory: PooledObjectFactory<T> | undefined,
  pooled: PooledObject<T>,
  reason: DestroyReason,
): unknown {
  const { object } = pooled;
  if (factory?.destroy !== undefined) return factory.destroy(object, pooled, reason);
  return findDestroyMethod(factory, object)?.call(object);
}

/** Whether {@linkcode destroyObject} has anything to call for `object`. */
export function needsDestroy<T>(factory: PooledObjectFactory<T> | undefined, object: T): boolean {
  return factory?.destroy !== undefined || findDestroyMethod(factory, object) !== undefined;
}

function findDestroyMethod(factory: unknown, object: unknown): (() => unknown) | undefined {
  if (!isReference(object)) return undefined;
  const isMethod = (name: PropertyKey) => hasMethod(object, name);
  const name = DISPOSAL_METHODS.find(isMethod) ??
    (factory === undefined ? undefined : CLOSE_METHODS.find(isMethod));
  return name === undefined ? undefined : (object as Members)[name] as () => unknown;
}

/** A suggestion for each method whose name resembles that of a hook which `factory` lacks. */
function suggestHookNames(factory: object): string[] {
  // A class may have a `reset` or a `close` for its own use.
  const matchesSynonyms = isObjectLiteral(factory);
  return getMemberNames(factory).flatMap((name) => {
    if (name === "create" || Object.hasOwn(HOOK_SYNONYMS, name)) return [];
    const hook = findSimilarHook(name, matchesSynonyms);
    const isMisnamed = hook !== undefined && !hasMethod(factory, hook) && hasMethod(factory, name);
    return isMisnamed ? [`rename '${name}' to '${hook}'`] : [];
  });
}

/** Finds `destroy` for `destroyObject`, `onDestroy`, `destory` and the synonym `close`. */
function findSimilarHook(name: string, matchesSynonyms: boolean): string | undefined {
  const stem = name.replace(/^on(?=[A-Z])|Object$/g, "");
  const word = stem.toLowerCase();
  return Object.keys(HOOK_SYNONYMS).find((hook) => {
    if (matchesSynonyms && HOOK_SYNONYMS[hook]!.includes(word)) return true;
    // Neither `invalidate` nor a helper such as `validateId` is a misspelling of `validate`.
    const isCompound = stem.startsWith(hook) && /^[A-Z]/.test(stem.slice(hook.length));
    return word[0] === hook[0] && !isCompound && isWithinEditDistance(word, hook, 2);
  });
}

/** A suggestion for each pool option in an object literal. The fields of a class are its own. */
function suggestOptionMoves(factory: object, poolOptions: object = {}): string[] {
  if (!isObjectLiteral(factory)) return [];
  return Object.keys(factory)
    .filter((name) =>
      POOL_OPTION_PATTERN.test(name) && (poolOptions as Members)[name] === undefined
    )
    .map((name) => `move '${name}' to the pool's options`);
}

/** The names of the own and inherited members, without those of `Object.prototype`. */
function getMemberNames(object: object | null): string[] {
  if (object === null || object === Object.prototype) return [];
  return [...Object.getOwnPropertyNames(object), ...getMemberNames(Object.getPrototypeOf(object))];
}

function hasMethod(object: object, name: PropertyKey): boolean {
  try {
    return typeof (object as Members)[name] === "function";
  } catch {
    // A getter that throws is not a method.
    return false;
  }
}
