// Validates the members of the pool that an adapter returns.

import type { Capability } from "../adapter.ts";
import { ACTION, type Feature } from "./features.ts";

/** The members that each capability requires. */
const CAPABILITY_MEMBERS: Partial<Record<Capability, readonly string[]>> = {
  counts: ["numActive", "numIdle"],
  invalidate: ["invalidateObject"],
  add: ["addObject"],
  clear: ["clear"],
};

/** The names that other libraries use for each required method, most specific first. */
const METHOD_ALIASES = {
  borrowObject: ["acquire", "borrow", "checkout", "getConnection", "connect", "take", "get"],
  returnObject: ["release", "return", "checkin", "releaseConnection", "free", "put", "recycle"],
  close: ["end", "shutdown", "dispose", "drain", "stop", "destroy"],
};

/** A pool lacks a required method. The message has several lines, and no text from the pool. */
export class UnmappedPoolError extends TypeError {}

/** Whether `pool[member]` has `type`. A getter that throws passes, because the rules report it. */
export function mayHaveType(type: string, pool: object, member: string): boolean {
  try {
    const actualType: string = typeof (pool as Record<string, unknown>)[member];
    return actualType === type;
  } catch {
    return true;
  }
}

/** Returns the adapter code that maps the methods of `pool`, or nothing if it has no known one. */
function suggestMapping(pool: object, missingMethod: string, keyed: boolean): string[] {
  if (!Object.hasOwn(METHOD_ALIASES, missingMethod)) return [];
  const key = keyed ? ["key"] : [];
  const parameters = { borrowObject: key, returnObject: [...key, "object"], close: [] };
  const mappings = Object.entries(METHOD_ALIASES).map(([method, aliases]) => ({
    method,
    list: parameters[method as keyof typeof parameters].join(", "),
    target: [method, ...aliases].find((name) => mayHaveType("function", pool, name)),
  }));
  // Without a method to rename, the code would add nothing to the error.
  if (mappings.every(({ method, target = method }) => target === method)) return [];
  return [
    "  return {",
    ...mappings.map(({ method, list, target = "<method>" }) =>
      `    ${method}: (${list}) => pool.${target}(${list}),`
    ),
    "  };",
    "If a borrow takes a signal, pass on the last argument of 'borrowObject', which is { signal }",
  ];
}

/** Throws a `TypeError` unless `value` is a pool with every member that `features` require. */
export function validatePoolMembers(value: unknown, features: ReadonlySet<Feature>): void {
  if (Object(value) !== value) {
    throw new TypeError(`Cannot ${ACTION} as 'adapter.create' did not return a pool`);
  }
  const pool = value as object;

  function requireMembers(members: readonly string[], reason: string): void {
    for (const member of members) {
      const type = /^num(Active|Idle)$/.test(member) ? "number" : "function";
      if (mayHaveType(type, pool, member)) continue;
      const message = `Cannot ${ACTION} as its '${member}' is not a ${type}: ${reason}`;
      const mapping = suggestMapping(pool, member, features.has("keyed"));
      if (mapping.length === 0) throw new TypeError(message);
      throw new UnmappedPoolError(
        [`${message}. To map its methods, end 'adapter.create' with`, ...mapping].join("\n"),
      );
    }
  }

  const isCallbackPool = !("borrowObject" in pool) && mayHaveType("function", pool, "withObject");
  if (!isCallbackPool) {
    requireMembers(
      ["borrowObject", "returnObject"],
      "every pool needs it, unless it has only 'withObject'",
    );
  } else if (features.has("detectsMisuse")) {
    throw new TypeError(
      `Cannot ${ACTION} as 'withObject' cannot be misused: remove 'detectsMisuse'`,
    );
  }
  if (features.has("close")) {
    requireMembers(["close"], "every pool needs it, unless it declares 'noClose'");
  }
  for (const [name, members] of Object.entries(CAPABILITY_MEMBERS)) {
    if (isCallbackPool && name === "invalidate") continue;
    if (features.has(name as Feature)) requireMembers(members, `the capability '${name}' needs it`);
  }
  if (features.has("keyed") && features.has("counts")) {
    requireMembers(["numActiveFor", "numIdleFor"], "the capability 'counts' needs it");
  }
}
