import { isNodeStream } from "./source.ts";

type Members = Record<PropertyKey, unknown>;

/** The `Symbol.toStringTag` of `value`, which identifies a built-in type in any realm. */
export function getTypeTag(value: object): unknown {
  return (value as Members)[Symbol.toStringTag];
}

/**
 * Throws a `TypeError` if `value` is lazy: a stream or an iterator, which does its work when read.
 *
 * @param key The key of `value` in the callback's result, unless it is the result itself.
 */
export function assertNotLazy(action: string, value: object, key?: string | number): void {
  const type = getLazyType(value);
  if (type === undefined) return;
  // Destroying the object can make the stream fail, and an unhandled `error` ends the process.
  if (isNodeStream(value)) value.on("error", () => {});
  throw createLazyError(action, type, key);
}

/** The error for a result, or its member `key`, that would use the object after its lease. */
export function createLazyError(action: string, type: string, key?: string | number): TypeError {
  return new TypeError(
    key === undefined
      ? `Cannot ${action} as its ${type} would outlive the lease: use 'stream'`
      : `Cannot ${action} as the ${type} in '${key}' of its result would outlive the lease: ` +
        "read it to the end, or use 'stream'",
  );
}

function getLazyType(value: object): string | undefined {
  const members = value as Members;
  const tag = getTypeTag(value);
  if (typeof tag === "string" && /^(Async)?Generator$|Stream(\w+Reader)?$/.test(tag)) return tag;
  if (typeof members[Symbol.asyncIterator] === "function") {
    if (!isNodeStream(value)) return "async iterable";
    // An `IncomingMessage` that has been read is still of use for its status and headers.
    return members.readableEnded === true && !members.writable ? undefined : "Node stream";
  }
  if (typeof members[Symbol.iterator] !== "function" || typeof members.next !== "function") return;
  // An "Array Iterator" or a "Map Iterator" reads only memory. A cursor reads from its connection.
  return typeof tag === "string" && tag.endsWith(" Iterator") ? undefined : "iterator";
}
