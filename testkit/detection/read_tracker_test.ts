import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { ReadTracker } from "./read_tracker.ts";

describe("ReadTracker.wasReadByName()", () => {
  const cases = {
    "a property access": [(config) => config.maxWait, true],
    "destructuring": [({ maxWait }) => maxWait, true],
    "a property access after a copy": [(config) => [{ ...config }, config.maxWait], true],
    "an access of another property": [(config) => config.maxTotal, false],
    "a spread": [(config) => ({ ...config }), false],
    "two copies": [(config) => [Object.assign({}, config), Object.entries(config)], false],
    "JSON.stringify()": [JSON.stringify, false],
    "rest destructuring that omits it": [({ maxWait: _, ...rest }) => rest, false],
  };
  for (const [name, [read, expected]] of Object.entries(cases)) {
    it(`is ${expected} after ${name}`, () => {
      const tracker = new ReadTracker();
      read(tracker.track({ maxTotal: 1, maxWait: 2 }));
      assert.equal(tracker.wasReadByName("maxWait"), expected);
    });
  }
});
