import type { BorrowOptions } from "../contract/pool.ts";
import {
  BOOLEAN,
  DURATION,
  isNumber,
  type OptionSchema,
  validateOptions,
} from "../util/validation.ts";
import { isCreateContextFunction } from "./create_context.ts";

/** Validates {@linkcode BorrowOptions}. */
export const BORROW_OPTIONS: OptionSchema = {
  validators: {
    signal: {
      expected: "an AbortSignal",
      // A structural test accepts a signal of another realm or of a polyfill.
      hasType: (value) =>
        typeof (value as AbortSignal | null)?.aborted === "boolean" &&
        typeof (value as AbortSignal).addEventListener === "function",
    },
    maxWait: DURATION,
    blockWhenExhausted: BOOLEAN,
    priority: {
      expected: "a number",
      hasType: isNumber,
      isInRange: (value) => !Number.isNaN(value),
    },
  },
  aliases: { timeout: "maxWait", acquireTimeoutMillis: "maxWait", abortSignal: "signal" },
  isIgnored: isCreateContextFunction,
};

/** Throws if `options` does not match `schema`, or if its `signal` has already aborted. */
export function validateBorrowOptions(
  options: BorrowOptions | undefined,
  action = "borrow",
  schema = BORROW_OPTIONS,
): void {
  if (options === undefined) return;
  if (options instanceof AbortSignal) {
    throw new TypeError(`Cannot ${action} as 'options' is a signal: pass { signal }`);
  }
  validateOptions(action, options, schema);
  if (options.signal?.aborted) throw options.signal.reason;
}
