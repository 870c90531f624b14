import assert from "node:assert/strict";
import { describe, it } from "node:test";
import * as validation from "./validation.ts";

const { validateArgument, validateOptions } = validation;

/** For each validator: valid values, values out of range, and values of the wrong type. */
const CASES = {
  BOOLEAN: [[true, false], [], [0, "true", null]],
  STRING: [["", "name"], [], [1, null]],
  FUNCTION: [[() => {}, class {}], [], [{}, undefined]],
  OBJECT: [[{}, Object.create(null)], [], [null, [], "", () => {}]],
  COUNT: [[0, 7], [-1, 2.5, NaN, Infinity], ["1", 1n, null]],
  LIMIT: [[0, 7, Infinity], [-1, 2.5, NaN, -Infinity], ["1", 1n, null]],
  POSITIVE_LIMIT: [[1, Infinity], [0, -1, 2.5, NaN], ["1", null]],
  DURATION: [[0, 2.5, Infinity], [-1, NaN], ["1", new Date(0)]],
  POSITIVE_DURATION: [[0.5, Infinity], [0, -1, NaN], ["1", null]],
};

const SCHEMA = {
  validators: {
    maxTotal: validation.LIMIT,
    maxIdle: validation.LIMIT,
    minIdle: validation.COUNT,
    maxWait: validation.DURATION,
  },
  aliases: { max: "maxTotal" },
};

describe("validateArgument()", () => {
  for (const [name, [valid, outOfRange, mistyped]] of Object.entries(CASES)) {
    it(`applies ${name}`, () => {
      const validate = (value) => () => validateArgument("act", "it", value, validation[name]);
      for (const value of valid) assert.doesNotThrow(validate(value));
      for (const value of outOfRange) assert.throws(validate(value), RangeError);
      for (const value of mistyped) assert.throws(validate(value), TypeError);
    });
  }

  it("names the action, the argument, the expected value and the current one", () => {
    assert.throws(() => validateArgument("create pool", "maxTotal", -1, validation.LIMIT), {
      message: "Cannot create pool as 'maxTotal' must be a non-negative integer, " +
        "or Infinity for no limit: current value is -1",
    });
  });
});

describe("describeValue()", () => {
  it("prints numbers and booleans, also as the strings of environment variables", () => {
    const values = [-1, NaN, true, null, undefined, "10", "-1.5", "false", "Infinity", ""];
    assert.equal(
      values.map(validation.describeValue).join(" "),
      '-1 NaN true null undefined "10" "-1.5" "false" "Infinity" ""',
    );
  });

  it("prints nothing that may hold a password", () => {
    const cases = [
      ["hunter2", "a string"],
      ["12345678", "a string"],
      [["hunter2"], "an array"],
      [{ toString: () => "hunter2" }, "of type object"],
      [Object.create(null), "of type object"],
      [() => "hunter2", "of type function"],
      [Symbol("hunter2"), "of type symbol"],
    ];
    for (const [value, text] of cases) assert.equal(validation.describeValue(value), text);
  });
});

describe("validateOptions()", () => {
  const validate = (options, parent) => () => validateOptions("act", options, SCHEMA, parent);

  it("accepts undefined for the default, but not null", () => {
    for (const options of [undefined, {}, { maxTotal: undefined, minIdle: 0 }]) {
      assert.doesNotThrow(validate(options));
    }
    assert.throws(validate({ maxTotal: null }), { name: "TypeError", message: /'maxTotal'/ });
  });

  it("refuses options that are not an object", () => {
    for (const options of [null, 8, []]) {
      assert.throws(validate(options), {
        name: "TypeError",
        message: /'options' must be an object/,
      });
    }
  });

  it("validation inherited options, which a pool would read", () => {
    assert.throws(validate(Object.create({ maxTotal: -1 })), RangeError);
  });

  it("suggests the option for an alias or a misspelling", () => {
    const misspellings = {
      max: "maxTotal",
      maxtotal: "maxTotal",
      MAX_TOTAL: "maxTotal",
      maxTotl: "maxTotal",
      maxTotla: "maxTotal",
      maxWaitMillis: "maxWait",
      maxWaitMs: "maxWait",
      minIdel: "minIdle",
      minidle: "minIdle",
    };
    for (const [typed, expected] of Object.entries(misspellings)) {
      assert.throws(validate({ [typed]: 1 }), {
        name: "TypeError",
        message: `Cannot act as '${typed}' is not an option: use '${expected}'`,
      });
    }
  });

  it("lists the options if none is similar, whatever the value", () => {
    for (const name of ["colour", "constructor", "__proto__", ""]) {
      assert.throws(
        validate({ [name]: undefined }),
        /the options are maxTotal, maxIdle, minIdle, maxWait$/,
      );
    }
  });

  it("names a nested option by its path", () => {
    assert.throws(validate(1, "limits"), /'limits' must be an object/);
    assert.throws(validate({ maxTotal: -1 }, "limits"), /'limits.maxTotal' must be/);
    assert.throws(validate({ max: 1 }, "limits"), /'limits.max' is not an option/);
  });
});
