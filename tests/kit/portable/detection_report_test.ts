import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { reference } from "../../../testkit/fixtures/adapters.ts";
import { checkPool, definePoolTests } from "../../../testkit/mod.ts";
import { formatMarkdown } from "../../../testkit/reporters/markdown.ts";
import { formatText } from "../../../testkit/reporters/text.ts";
import { getFindings } from "../../../testkit/runner/findings.ts";
import { RUNTIME } from "../../fixtures/subprocess.ts";
import { createBargingPool, createLinkedListPool } from "../fixtures/simple_pools.ts";

const QUICK = { runs: 1, patience: 100, waive: { scale: "slow", simulation: "slow" } };

const neverSettle = () => new Promise(() => {});

function toText(report): string {
  return formatText(report, {
    getReplay: (id) => id,
    styleText: (_, text) => text,
    verbose: false,
  });
}

function countChecked({ results }): number {
  return results.filter(({ status }) => status === "passed" || status === "failed").length;
}

describe("an adapter that declares nothing", () => {
  it("gets the detected capabilities in a line that it can paste", async () => {
    const { name, create, capabilities } = reference({ closeEndsLoans: true });
    const report = await checkPool({ name, create }, { only: ["lend"] });
    for (
      const text of [
        toText(report),
        formatMarkdown(report, { getReplay: (id) => id, verbose: false }),
      ]
    ) {
      const [, list] = /capabilities: (\[.*\]),\n/.exec(text);
      assert.deepEqual(JSON.parse(list).sort(), [...capabilities].sort());
      assert.match(text, /Remove any that is a fault: closeEndsLoans/);
      assert.match(text, /conforms if closeEndsLoans is by design/);
    }
    const { message } = report.results.find(({ id }) => id === "lend.fifo");
    assert.equal(message, "The kit did not detect fifo");
  });

  it("is not checked for fairness if a new borrower can overtake a waiter", async () => {
    const report = await checkPool({ name: "barging", create: createBargingPool }, {
      only: ["lend.made", "fair", "misuse"],
    });
    assert.deepEqual([report.ok, report.found], [true, ["maxTotal", "fifo"]]);
    assert.match(toText(report), /could not confirm that waiters .* add "fair"/);
    assert.match(
      toText(report),
      /could not confirm that the pool tolerates .* add "detectsMisuse"/,
    );
  });

  it("gets a report if a second return creates a cycle in its pool's list", async () => {
    const cycleVisits = [];
    const create = (factory) => createLinkedListPool(factory, () => cycleVisits.push("walked"));
    const { ok, found } = await checkPool({ name: "linked", create }, { only: ["lend.made"] });
    assert.deepEqual([ok, found, cycleVisits], [true, ["counts", "lifo"], []]);
  });

  it("gets a report if its pool hangs or throws", async () => {
    const throwError = () => assert.fail("boom");
    const pools = [neverSettle, throwError].flatMap((method) => [
      method,
      () => ({ borrowObject: method, returnObject: method, close: method }),
      (factory) => ({ borrowObject: factory.create, returnObject: method, close: method }),
    ]);
    const reports = pools.map((create) =>
      checkPool({ name: "broken", create }, { only: ["lend.made"], patience: 100 })
    );
    assert.deepEqual((await Promise.all(reports)).map(({ ok }) => ok), pools.map(() => false));
  });

  // Deno and Bun register the tests after detection, which define_tests_test.ts covers.
  it("has each test run or skipped by the detection", { skip: RUNTIME !== "node" }, async () => {
    const [{ warn }, messages, tests] = [console, [], []];
    const { name, create } = reference();
    definePoolTests({ name, create }, {
      describe: (_, body) => body(),
      it: (_, body) => tests.push(body),
      only: ["lend.lifo", "lend.fifo"],
    });
    console.warn = (text) => messages.push(text);
    try {
      for (const test of tests) await test({ skip: (reason) => messages.push(reason) });
    } finally {
      console.warn = warn;
    }
    assert.match(messages[0], /capabilities: \["counts", .*"lifo"/);
    assert.deepEqual(messages.slice(1), ["The kit did not detect fifo"]);
  });
});

it("an adapter that omits capabilities gets their names, and the number of rules that need them", async () => {
  const [{ name, create }, options] = [reference(), { ...QUICK, patience: 1000 }];
  const partialReport = await checkPool({ name, create, capabilities: [] }, options);
  const { capabilities, rules } = partialReport.undeclared;
  const detectable = reference().capabilities.filter((name) => name !== "detectsMisuse");
  assert.deepEqual([...capabilities].sort(), detectable.sort());
  assert.match(
    toText(partialReport),
    new RegExp(`${rules} more rules[^]*conforms in its declared capabilities`),
  );

  const all = await checkPool({ name, create, capabilities }, options);
  assert.deepEqual([all.undeclared, countChecked(all)], [
    undefined,
    countChecked(partialReport) + rules,
  ]);
});

it("a pool whose adapter omits detectsMisuse is never misused", async () => {
  let invalidUses = 0;
  function create(factory) {
    const [pool, lent] = [createLinkedListPool(factory, assert.fail), new Set()];
    return {
      borrowObject: () => pool.borrowObject().then((object) => (lent.add(object), object)),
      returnObject: (object) => lent.delete(object) ? pool.returnObject(object) : invalidUses++,
      close: pool.close,
    };
  }
  const { ok } = await checkPool({ name: "trusting", capabilities: [], create }, QUICK);
  assert.deepEqual([ok, invalidUses], [true, 0]);
});

describe("a finding", () => {
  async function getPrimaryResults(adapter) {
    return getFindings((await checkPool(adapter, QUICK)).results).map(({ primary }) => primary);
  }

  it("advises to stop declaring a capability, if that is its only cause", async () => {
    const { create } = reference();
    const createUnlimited = (factory, { maxTotal: _, ...config }) => create(factory, config);
    for (const [capability, createPool] of [["fifo", create], ["maxTotal", createUnlimited]]) {
      const [primary] = await getPrimaryResults({
        name: capability,
        capabilities: [capability],
        create: createPool,
      });
      assert.match(primary.advice, new RegExp(`with '${capability}': .*or stop declaring it`));
    }
  });

  it("has its simplest rule as the primary, and no such advice for a real fault", async () => {
    const faults = {
      "a failed create keeps its slot": /^create\.(throws|rejects)/,
      "does not await validate": /^validate\./,
      "close skips destroy": /^close\.idle$/,
      "keeps timed-out waiters": /^timeout\.leaves-queue$/,
    };
    for (const [fault, expectedId] of Object.entries(faults)) {
      const options = { ...QUICK, waive: { "scale.uses": "slow", "scale.queue": "slow" } };
      const [{ primary }] = getFindings((await checkPool(reference({ fault }), options)).results);
      assert.match(primary.id, expectedId);
      assert.equal(primary.advice, undefined);
    }
  });
});

describe("a pool that is a module", () => {
  it("is rejected with a TypeError if its state is shared", async () => {
    for (const capabilities of [undefined, []]) {
      const idle = [];
      let closed = false;
      const create = (factory) => ({
        borrowObject: () => closed ? assert.fail("closed") : idle.pop() ?? factory.create(),
        returnObject: (object) => void idle.push(object),
        close: () => closed = true,
      });
      await assert.rejects(checkPool({ name: "module", capabilities, create }, QUICK), {
        name: "TypeError",
        message: /shares state .* import\("\.\/pool\.ts\?" \+ n\+\+\)/,
      });
    }
  });

  it("gets a hint to fake its driver, if it never calls the factory", async () => {
    const create = () => ({ borrowObject: () => ({}), returnObject() {}, close() {} });
    const { results } = await checkPool({ name: "real", create }, { only: ["lend.made"] });
    assert.match(results[0].message, /never called the factory: .* fake that import/);
  });
});
