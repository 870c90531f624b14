import assert from "node:assert/strict";
import { it } from "node:test";
import * as errors from "./errors.ts";

const CODES = {
  PoolClosedError: "POOL_CLOSED",
  PoolExhaustedError: "POOL_EXHAUSTED",
  BorrowTimeoutError: "BORROW_TIMEOUT",
  UnusableObjectError: "UNUSABLE_OBJECT",
  HookTimeoutError: "HOOK_TIMEOUT",
  NotBorrowedError: "NOT_BORROWED",
};

for (const [name, code] of Object.entries(CODES)) {
  it(`${name} is a PoolError with its name, the code ${code} and a cause`, () => {
    const error = new errors[name]("why", { cause: 7 });
    assert.ok(error instanceof errors.PoolError && error instanceof Error);
    assert.deepEqual([`${error}`, error.code, error.cause], [`${name}: why`, code, 7]);
  });
}
