import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { defineKeyedPoolTests, definePoolTests } from "../../../testkit/mod.ts";
import { RUNTIME, spawnRuntime, withTempDirectory } from "../../fixtures/subprocess.ts";
import { getKitModuleUrl } from "../fixtures/module_url.ts";

function runSuite(design: object, options: object, isDeclared = true) {
  const suite = `
    import { describe, it } from "${RUNTIME === "bun" ? "bun" : "node"}:test";
    import { definePoolTests } from "${getKitModuleUrl("mod")}";
    import { reference } from "${getKitModuleUrl("fixtures/adapters")}";
    const { name, create, capabilities } = reference(${JSON.stringify(design)});
    definePoolTests({ name, create, capabilities: ${isDeclared} ? capabilities : undefined }, {
      describe, it, ...${JSON.stringify(options)},
    });`;
  const { status, stdout, stderr } = withTempDirectory(
    { "pool.test.mjs": suite },
    (directory) => spawnRuntime("test", ["./pool.test.mjs"], directory),
  );
  return { status, output: stdout + stderr };
}

describe(`definePoolTests under the test runner of ${RUNTIME}`, () => {
  it("passes a correct pool, and skips what it does not declare", () => {
    const { status, output } = runSuite({}, { runs: 5 });
    assert.equal(status, 0, output);
    assert.match(output, /\b2\d\d (pass|steps)|pass 2\d\d/);
    assert.match(output, /\b1 (skip|ignored)|skipped 1\b|ignored \(1 step/);
  });

  it("shows a rule as skipped if the kit does not detect its capability", () => {
    const { status, output } = runSuite({}, { only: ["lend.lifo", "lend.fifo"] }, false);
    assert.equal(status, 0, output);
    assert.match(output, /capabilities: \["counts", /);
    assert.match(output, /\b1 skip|skipped 1\b|lend.fifo.* ignored/);
  });

  it("fails a rule of an adapter without capabilities", () => {
    const { status, output } = runSuite(
      { fault: "ignores maxUses" },
      { only: ["max-uses"] },
      false,
    );
    assert.equal(status, 1, output);
    assert.match(output, /uses 'maxUses', but it has no effect/);
  });

  it("fails if no rule is checked", () => {
    for (const isDeclared of [true, false]) {
      const { status, output } = runSuite({}, { only: ["lend.fifo"] }, isDeclared);
      assert.equal(status, 1, output);
      assert.match(output, /every selected rule is skipped or waived/);
    }
  });

  it("fails the test of a violated must, and prints how to replay it", () => {
    const { status, output } = runSuite({ fault: "never reuses" }, { only: ["lend.reuse"] });
    assert.equal(status, 1);
    assert.match(output, /Replay with the options { only: \["lend.reuse"\], seed: 1, runs: 50 }/);
  });

  it("attributes an unhandled rejection to the rule that caused it, and continues", () => {
    const only = ["lend.made", "create.rejects", "close.idle"];
    const { status, output } = runSuite({ fault: "leaves a rejection unhandled" }, { only });
    assert.equal(status, 1);
    assert.match(output, /(\(fail\)|not ok|✖).* create.rejects|create.rejects.* FAILED/);
    assert.match(output, /\b2 (pass|steps)|pass 2\b/);
  });

  it("passes a pool that violates only a should, with a warning", () => {
    const { status, output } = runSuite({ fault: "misuse is silent" }, { only: ["misuse"] });
    assert.equal(status, 0, output);
    assert.match(output, /Warning for misuse.reported \(should\)/);
  });
});

describe("definePoolTests", () => {
  it("puts the reason in a skipped test's name, for a runner with no skip", async () => {
    const tests = new Map();
    defineKeyedPoolTests(keyedReference(), {
      describe: (_, body) => body(),
      it: (name, body) => tests.set(name, body),
      only: ["lend.fifo", "keyed.any-string"],
    });
    assert.deepEqual([...tests.keys()], [
      "lend.fifo: The object that has been idle longest is lent first (skipped: The adapter does not declare fifo)",
      "keyed.any-string: Any string is a valid key",
    ]);
    for (const body of tests.values()) await body();
  });

  it("waits at most twice for a pool that hangs, not once for each rule", async () => {
    const [tests, countChecked] = [[], []];
    definePoolTests({ name: "hanging", capabilities: [], create: () => new Promise(() => {}) }, {
      describe: (_, body) => body(),
      it: (_, body) => tests.push(body),
      only: ["lend.made", "lend.reuse", "close.idle"],
      patience: 20,
      onResult: ({ id }) => countChecked.push(id),
    });
    for (const body of tests.slice(0, 2)) await assert.rejects(body(), /never finished/);
    assert.deepEqual(countChecked, ["lend.made", "lend.reuse", "close.idle"]);
  });

  it("warns about a rule that is skipped at run time", async () => {
    const [{ warn }, warnings] = [console, []];
    let test;
    definePoolTests(reference({ fault: "lends a copy" }), {
      describe: (_, body) => body(),
      it: (name, body) => name.startsWith("lend.falsy") && (test = body),
      only: ["lend.falsy", "lend.made"],
    });
    console.warn = (text) => warnings.push(text);
    await test().finally(() => console.warn = warn);
    assert.deepEqual(warnings, ["lend.falsy was not checked: The pool does not hold numbers"]);
  });

  it("skips a failure that the baseline lists, and reports a fixed rule", async () => {
    const [{ warn }, messages, tests] = [console, [], []];
    const only = ["lend.made", "lend.reuse"];
    definePoolTests(reference({ fault: "never reuses" }), {
      describe: (_, body) => body(),
      it: (_, body) => tests.push(body),
      only,
      patience: 100,
      baseline: { version: 1, results: only.map((id) => ({ id, status: "failed" })) },
    });
    console.warn = (text) => messages.push(text);
    try {
      for (const test of tests) await test({ skip: (reason) => messages.push(reason) });
    } finally {
      console.warn = warn;
    }
    assert.deepEqual(messages, [
      "lend.made now passes: remove it from the baseline",
      // Deno shows a test that skips itself as passed.
      ...RUNTIME === "deno" ? ["lend.reuse was not checked: The baseline lists it"] : [],
      "The baseline lists it",
    ]);
  });

  it("fails a test if the pool has lost a capability of the baseline", async () => {
    const tests = [];
    definePoolTests(reference({}, ["maxWait"]), {
      describe: (_, body) => body(),
      it: (_, body) => tests.push(body),
      only: ["lend.made"],
      baseline: { version: 1, capabilities: ["maxWait"], results: [] },
    });
    await assert.rejects(tests.at(-1)(), /Capabilities lost since the baseline: maxWait/);
  });

  it("throws synchronously for a missing runner or an invalid adapter", () => {
    assert.throws(() => definePoolTests(reference()), /'options' must be an object/);
    assert.throws(() => definePoolTests(reference(), { describe }), /'it' must be a function/);
    assert.throws(() => definePoolTests({}, { describe, it }), /'adapter.name' must be a string/);
  });
});
