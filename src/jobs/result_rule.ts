// The rule for results that `run` and `use` share: none may use the object after its lease.

import { FUNCTION, isObjectLiteral, validateArgument } from "../util/validation.ts";
import { assertNotLazy, createLazyError, getTypeTag } from "./lazy_value.ts";
import { type IncompleteResponse, lockIncompleteBody } from "./response.ts";

/** How many members of a result are checked, so that a query's rows are not all visited. */
const MAX_CHECKED_MEMBERS = 64;

type NestedResponse = readonly [key: string | number, response: Response];

/** Throws a `TypeError` unless the argument `name` is a function other than a generator. */
export function validateCallback(action: string, name: string, callback: unknown): void {
  // The inline test keeps `validateArgument` off the path of every job.
  if (typeof callback !== "function") validateArgument(action, name, callback, FUNCTION);
  const tag = getTypeTag(callback as object);
  if (tag !== "AsyncGeneratorFunction" && tag !== "GeneratorFunction") return;
  throw new TypeError(`Cannot ${action} as '${name}' is a generator: use 'stream'`);
}

/**
 * Checks the result of a callback, and its direct members if it is an array or an object literal.
 *
 * @param object The pooled object. It is a valid result, because chainable methods return it.
 * @returns A promise only if there is a `Response` to check. It resolves with a value if `result` is
 * one whose body must keep the lease.
 * @throws {TypeError} If anything else would use `object` after its lease. The caller then destroys
 * the object regardless of `keepOnError`, as a reply may be unread.
 */
export function checkResult(
  action: string,
  result: unknown,
  object: unknown,
): Promise<IncompleteResponse | undefined> | undefined {
  if (!needsCheck(result, object)) return undefined;
  if (isResponse(result)) return lockIncompleteBody(action, result);
  assertNotLazy(action, result);
  return checkMembers(action, result, object);
}

function checkMembers(
  action: string,
  result: object,
  object: unknown,
): Promise<undefined> | undefined {
  const isArray = Array.isArray(result);
  if (!isArray && !isObjectLiteral(result)) return undefined;
  const keys = isArray ? undefined : Object.keys(result);
  const memberCount = Math.min((keys ?? result as unknown[]).length, MAX_CHECKED_MEMBERS);
  let responses: NestedResponse[] | undefined;
  for (let index = 0; index < memberCount; index++) {
    const key = keys?.[index] ?? index;
    // The descriptor of a property is read so that its getter, if it has one, is not called.
    const member: unknown = isArray
      ? result[index]
      : Object.getOwnPropertyDescriptor(result, key)?.value;
    if (!needsCheck(member, object)) continue;
    if (isResponse(member)) (responses ??= []).push([key, member]);
    else assertNotLazy(action, member, key);
  }
  return responses && assertComplete(action, responses);
}

/** A nested `Response` cannot be replaced with a copy that keeps the lease, so it must be complete. */
async function assertComplete(action: string, responses: NestedResponse[]): Promise<undefined> {
  let error: TypeError | undefined;
  for (const [key, response] of responses) {
    const incomplete = await lockIncompleteBody(action, response);
    if (incomplete === undefined) continue;
    error ??= createLazyError(action, "incomplete Response", key);
    void Promise.allSettled([incomplete.body.cancel(error)]);
  }
  if (error !== undefined) throw error;
}

function needsCheck(value: unknown, object: unknown): value is object {
  return typeof value === "object" && value !== null && value !== object;
}

/** Whether `value` is a `Response` of any realm or library. */
function isResponse(value: object): value is Response {
  return getTypeTag(value) === "Response";
}
