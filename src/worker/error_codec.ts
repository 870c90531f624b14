// Structured cloning drops the `code`, the custom `name` and the other properties of an error, so a
// thread sends each error as plain data.

interface EncodedProperty {
  readonly key: string;
  readonly value: EncodedValue;
  readonly enumerable: boolean;
}

type EncodedValue =
  | { readonly value: unknown }
  | { readonly items: EncodedValue[] }
  | { readonly classNames: string[]; readonly properties: EncodedProperty[] };

/** Matches the long URL of the bootstrap script, which a runtime can put in a stack or a message. */
const BOOTSTRAP_URL = /data:text\/javascript,const%20MODULE_URL\S{0,65536}(millpond-thread\.js)/g;

function getErrorClasses(): { new (...args: never[]): Error; name: string }[] {
  return [
    TypeError,
    RangeError,
    SyntaxError,
    ReferenceError,
    URIError,
    EvalError,
    AggregateError,
    DOMException,
    Error,
  ];
}

/** An error of another realm, such as a `node:vm` context, is not an instance of `Error`. */
function isError(value: unknown): value is Error {
  return value instanceof Error || Error.isError(value);
}

/**
 * Converts a thrown value to data that can be cloned. A property that cannot be cloned is omitted.
 *
 * @throws {DOMException} If `value` is not an error, and cannot be cloned.
 */
export function encodeError(
  value: unknown,
  visited: Map<unknown, EncodedValue> = new Map(),
): EncodedValue {
  if (visited.has(value)) return visited.get(value)!;
  if (Array.isArray(value) && value.some(isError)) {
    return { items: value.map((item) => encodeError(item, visited)) };
  }
  if (!isError(value)) return { value: structuredClone(value) };

  const error = value as Error & Record<string, unknown>;
  const properties: EncodedProperty[] = [];
  const classNames: string[] = [];
  for (let base = error; (base = Object.getPrototypeOf(base));) {
    classNames.push(base.constructor.name);
  }
  const encoded = { classNames, properties };
  visited.set(error, encoded);
  const inheritedKeys = ["name", "message", "stack", "code"].filter((key) => key in error);
  for (const key of new Set([...inheritedKeys, ...Object.getOwnPropertyNames(error)])) {
    const enumerable = Object.keys(error).includes(key);
    try {
      properties.push({ key, value: encodeError(error[key], visited), enumerable });
    } catch {
      // The property cannot be cloned, or its getter has thrown.
    }
  }
  return encoded;
}

/** The inverse of {@linkcode encodeError}. An error gets the nearest built-in class of the original. */
export function decodeError(data: unknown, visited: Map<unknown, Error> = new Map()): unknown {
  const encoded = data as EncodedValue;
  if ("value" in encoded) {
    const { value } = encoded;
    return typeof value === "string" ? value.replace(BOOTSTRAP_URL, "$1") : value;
  }
  if ("items" in encoded) return encoded.items.map((item) => decodeError(item, visited));
  if (visited.has(encoded)) return visited.get(encoded);

  const errorClass = getErrorClasses().find(({ name }) => encoded.classNames.includes(name)) ??
    Error;
  const error = errorClass === AggregateError ? new AggregateError([]) : new errorClass();
  visited.set(encoded, error);
  for (const { key, value, enumerable } of encoded.properties) {
    const descriptor = { enumerable, writable: true, configurable: true };
    Object.defineProperty(error, key, { ...descriptor, value: decodeError(value, visited) });
  }
  return error;
}
