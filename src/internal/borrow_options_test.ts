import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { validateBorrowOptions } from "./borrow_options.ts";

describe("validateBorrowOptions()", () => {
  const { signal } = new AbortController();

  it("accepts every option, and any signal of the right shape", () => {
    const polyfill = { aborted: false, addEventListener() {}, removeEventListener() {} };
    const all = { signal, maxWait: 0, blockWhenExhausted: false, priority: -0.5 };
    for (const options of [undefined, all, { signal: polyfill }]) {
      assert.doesNotThrow(() => validateBorrowOptions(options));
    }
  });

  it("names the invalid option and the expected value", () => {
    const cases = [
      [signal, "TypeError", /pass \{ signal \}/],
      [1000, "TypeError", /'options' must be an object/],
      [{ signal: new AbortController() }, "TypeError", /'signal' must be an AbortSignal/],
      [{ signal: null }, "TypeError", /'signal' must be an AbortSignal/],
      [{ timeout: 5 }, "TypeError", /use 'maxWait'/],
      [{ maxWait: -1 }, "RangeError", /Infinity/],
      [{ priority: NaN }, "RangeError", /'priority'/],
    ];
    for (const [options, name, message] of cases) {
      assert.throws(() => validateBorrowOptions(options), { name, message });
    }
  });

  it("throws the reason of a signal that has already aborted", () => {
    assert.throws(
      () => validateBorrowOptions({ signal: AbortSignal.abort("reason") }),
      (error) => error === "reason",
    );
  });
});
