import type { Fields } from "../util/inspect.ts";

/**
 * The `toJSON` result of a pool that has no name and no limit. Every pool passes its `toJSON` result
 * to `formatFields`, so `JSON.stringify` and `console.log` show the same fields.
 */
export function summarizePool(
  { numActive, numIdle, closed }: { numActive: number; numIdle: number; closed: boolean },
): Fields {
  return { numActive, numIdle, closed };
}
