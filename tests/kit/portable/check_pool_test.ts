import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { nextTask } from "../../../testkit/harness/next_task.ts";
import { checkKeyedPool, checkPool, type PoolAdapter } from "../../../testkit/mod.ts";
import { summarizeReport } from "../../../testkit/reporters/summary.ts";
import { getRules } from "../../../testkit/rules/mod.ts";
import { NEEDS_UNHANDLED_REJECTIONS } from "../../fixtures/subprocess.ts";

const neverSettle = () => new Promise<never>(() => {});

function throwError(): never {
  throw new Error("boom");
}

/** Returns a pool that passes `lend.made`, with the members that `change` returns overridden. */
function createAdapterWith(change, capabilities: string[] = []): PoolAdapter {
  return {
    name: "changed",
    capabilities,
    create: (factory, config) =>
      Object.defineProperties(
        { borrowObject: () => factory.create(), returnObject() {}, close() {} },
        Object.getOwnPropertyDescriptors(change(factory, config)),
      ),
  };
}

async function getMessage(adapter: PoolAdapter, id = "lend.made"): Promise<string | undefined> {
  return (await checkPool(adapter, { only: [id], patience: 50 })).results[0]!.message;
}

describe("a report", () => {
  it("has a result for each rule in order, and passes each to onResult", async () => {
    const reported = [];
    const report = await checkPool(reference(), {
      runs: 1,
      seed: 7,
      onResult: (r) => reported.push(r),
    });
    const { capabilities, ...rest } = report;
    assert.deepEqual(new Set(capabilities), new Set(reference().capabilities));
    assert.deepEqual(rest, { name: "reference", ok: true, seed: 7, results: reported });
    assert.deepEqual(reported.map(({ id }) => id), getRules(false).map(({ id }) => id));
  });

  it("names the capabilities that a skipped rule needs", async () => {
    assert.equal(
      await getMessage(createAdapterWith(() => ({})), "cap.in-hooks"),
      "The adapter does not declare maxTotal, nor validate or activate or passivate",
    );
  });

  it("is ok if only a should fails, or a failing must is waived", async () => {
    const silent = await checkPool(reference({ fault: "misuse is silent" }), { only: ["misuse"] });
    assert.equal(silent.ok, true);
    assert.equal(silent.results.at(-1)!.status, "failed");

    const [adapter, only] = [reference({ fault: "never reuses" }), ["lend.made", "lend.reuse"]];
    assert.equal((await checkPool(adapter, { only })).ok, false);
    const { ok, results } = await checkPool(adapter, {
      only,
      waive: { "lend.reuse": "by design" },
    });
    assert.deepEqual([ok, results[1]!.status, results[1]!.message], [true, "waived", "by design"]);
  });

  it("is not ok if no rule was checked", async () => {
    const report = await checkPool(reference(), {
      only: ["lend.fifo", "add"],
      waive: { add: "why" },
    });
    assert.equal(report.ok, false);
    assert.match(summarizeReport(report), /^was not checked: 0 passed, 1 skipped, 2 waived/);
  });

  it("applies waivers for a group or a rule, from the adapter and the options", async () => {
    const adapter = { ...reference(), waive: { add: "group", "add.fails": "adapter" } };
    const reasons = async (waive) =>
      (await checkPool(adapter, { only: ["add"], waive })).results.map(({ message }) => message);
    assert.deepEqual(await reasons(), ["group", "adapter"]);
    assert.deepEqual(await reasons({ "add.fails": "option" }), ["group", "option"]);
  });

  it("has a trace of a failure, with the pool's events indented", async () => {
    const adapter = reference({ fault: "skips passivate" }, ["activate", "validate"]);
    const { results } = await checkPool(adapter, { only: ["passivate.rejects"], patience: 50 });
    assert.deepEqual(results[0]!.trace, [
      "new pool, maxTotal 3",
      "borrow 1",
      "  create() resolves object 1",
      "  borrow 1 gets object 1",
      "return object 1",
    ]);
  });
});

describe("an adapter", () => {
  it("gets the hooks and options that it declares, and no others", async () => {
    const seen = (factory, config) => [Object.keys(factory).sort(), Object.keys(config).sort()];
    let received;
    await getMessage(
      createAdapterWith((...args) => (received = seen(...args), {}), ["validate", "maxWait"]),
    );
    assert.deepEqual(received, [["create", "destroy", "validate"], ["maxWait"]]);
    await checkKeyedPool({
      name: "keyed",
      capabilities: ["maxTotal", "maxIdlePerKey"],
      create(factory, config) {
        received = seen(factory("a"), config);
        return keyedReference().create(factory, config);
      },
    }, { only: ["lend.made"] });
    assert.deepEqual(received, [["create", "destroy"], [
      "maxIdlePerKey",
      "maxTotal",
      "maxTotalPerKey",
    ]]);
  });

  const correct = createAdapterWith(() => ({}));
  const invalidCases = [
    [undefined, /'adapter' must be an object/],
    [{ ...correct, name: undefined }, /'adapter.name' must be a string/],
    [{ ...correct, create: undefined }, /'adapter.create' must be a function/],
    [{ ...correct, capabilities: "counts" }, /'adapter.capabilities' must be an array/],
    [{ ...correct, capabilities: ["maxtotl"] }, /'capabilities.maxtotl' .* use 'maxTotal'/],
    [{ ...correct, capabilities: ["maxIdlePerKey"] }, /'maxIdlePerKey' is for keyed pools/],
    [{ ...correct, capabilities: ["lifo", "fifo"] }, /both 'lifo' and 'fifo'/],
    [{ ...correct, waivers: {} }, /'adapter.waivers' .* use 'waive'/],
    [{ ...correct, create() {} }, /did not return a pool/],
    [
      createAdapterWith(() => ({ close: undefined })),
      /'close' is not a function: every pool needs it/,
    ],
    [
      createAdapterWith(() => ({}), ["invalidate"]),
      /'invalidateObject' is not a function: .*'invalidate'/,
    ],
    [createAdapterWith(() => ({ numActive() {} }), ["counts"]), /'numActive' is not a number/],
  ];
  for (const [adapter, message] of invalidCases) {
    it(`is rejected with ${message.source}`, async () => {
      await assert.rejects(checkPool(adapter, { runs: 1 }), { name: "TypeError", message });
    });
  }

  it("gets a hint if its pool calls an undeclared hook or expects the other kind of factory", async () => {
    const undeclared = createAdapterWith((factory) => ({
      returnObject: (created) => factory.passivate(created),
    }));
    assert.match(await getMessage(undeclared), /only the hooks that the adapter declares/);
    assert.match(await getMessage(keyedReference()), /checkKeyedPool or --keyed/);
    const { results } = await checkKeyedPool(correct, { only: ["lend.made"] });
    assert.match(results[0]!.message, /checkKeyedPool or --keyed/);
  });

  it("is rejected if it is keyed and declares counts without numActiveFor", async () => {
    const adapter = createAdapterWith(() => ({ numActive: 0, numIdle: 0 }), ["counts"]);
    await assert.rejects(checkKeyedPool(adapter, { runs: 1 }), /'numActiveFor' is not a function/);
  });
});

describe("an invalid option", () => {
  const invalidCases = [
    [{ sead: 1 }, /use 'seed'/],
    [{ timeout: 1 }, /use 'patience'/],
    [{ seed: -1 }, /'seed' must be/],
    [{ runs: 0 }, /'runs' must be/],
    [{ only: [] }, /'only' must be/],
    [{ only: ["lend.mad"] }, /'only' names "lend.mad"/],
    [{ only: ["keyed"] }, /'only' names "keyed"/],
    [{ waive: { nothing: "why" } }, /'waive' names "nothing"/],
    [{ waive: { "lend.made": " " } }, /must be the reason for the waiver/],
  ];
  for (const [options, message] of invalidCases) {
    it(`is rejected: ${JSON.stringify(options)}`, async () => {
      await assert.rejects(checkPool(reference(), options), message);
    });
  }
});

describe("a broken pool fails a rule, and the run ends", () => {
  it("when every call hangs, or every call throws", async () => {
    for (const method of [neverSettle, throwError]) {
      const adapter = createAdapterWith(() => ({
        borrowObject: method,
        returnObject: method,
        close: method,
      }));
      const { results } = await checkPool(adapter, { patience: 20, runs: 2 });
      assert.equal(results.length, getRules(false).length);
      // A borrow that hangs or throws causes no busy loop, so only that rule passes.
      const passed = results.filter(({ status }) => status === "passed");
      assert.deepEqual(passed.map(({ id }) => id), ["create.no-spin"]);
    }
  });

  it("when it cannot be created", async () => {
    assert.equal(
      await getMessage(createAdapterWith(throwError)),
      `The adapter's create failed: "boom"`,
    );
    const hanging = { name: "hanging", capabilities: [], create: neverSettle };
    assert.equal(await getMessage(hanging), "The adapter's create never finished");
  });

  it("when it calls its factory in a microtask loop", async () => {
    const adapter = createAdapterWith((factory) => ({
      async borrowObject() {
        while (true) await factory.create();
      },
    }));
    assert.match(await getMessage(adapter), /called its factory 1000 times/);
  });

  it("when it calls its factory in a loop that awaits nothing", async () => {
    const adapter = createAdapterWith((factory) => ({
      borrowObject() {
        for (let created = 0; created === 0;) factory.create().then(() => created++);
      },
    }));
    assert.match(await getMessage(adapter), /called its factory 1000 times/);
  });

  it("when it waits in a microtask loop", async () => {
    for (const tick of [() => Promise.resolve(), () => new Promise(queueMicrotask)]) {
      const adapter = createAdapterWith(() => ({
        async borrowObject() {
          while (true) await tick();
        },
      }));
      assert.match(await getMessage(adapter), /microtask loop/);
    }
  });

  it("when it waits in a loop of immediates, which ends with the run", async () => {
    let turns = 0;
    const adapter = createAdapterWith(() => ({
      async borrowObject() {
        for (; turns < 1e6; turns++) await nextTask();
      },
    }));
    assert.match(await getMessage(adapter), /did not settle/);
    const before = turns;
    for (let turn = 0; turn < 3; turn++) await nextTask();
    assert.equal(turns, before);
  });

  it("when it sets virtual timers in a loop", async () => {
    const adapter = createAdapterWith((_, { clock }) => {
      (function scheduleAgain() {
        clock.schedule(scheduleAgain, 0, false);
      })();
      return {};
    }, ["clock"]);
    assert.match(await getMessage(adapter), /sets zero-delay timers in a loop/);
  });

  it("when it throws what cannot be printed, or its counts throw", async () => {
    const unprintable = createAdapterWith(() => ({
      borrowObject: () => Promise.reject(Object.create(null)),
    }));
    assert.match(await getMessage(unprintable), /a value that cannot be printed/);
    const uncountable = createAdapterWith(() => ({
      numIdle: 0,
      get numActive() {
        return throwError();
      },
    }), ["counts"]);
    assert.match(await getMessage(uncountable, "counts.loans"), /are "boom" and 0, not 0 and 0/);
  });

  it("when it passes a foreign value to a hook", async () => {
    const adapter = createAdapterWith((factory) => ({
      returnObject: () => factory.destroy(undefined),
    }));
    assert.match(
      await getMessage(adapter),
      /destroy was called on a value that create did not return/,
    );
  });

  const errorSources = {
    "a rejection": () => Promise.reject(new Error("boom")),
    "a timer": () => setTimeout(throwError),
    "an immediate": () => globalThis.setImmediate(throwError),
    "a microtask": () => queueMicrotask(throwError),
    "a virtual timer": ({ clock }) => clock.schedule(throwError, 0, false),
  };
  for (const [name, raiseError] of Object.entries(errorSources)) {
    const options = name === "a rejection" ? NEEDS_UNHANDLED_REJECTIONS : {};
    it(
      `when ${name} has an uncaught error, and a concurrent pool does not fail`,
      options,
      async () => {
        const adapter = createAdapterWith(
          (_, config) => ({ returnObject: () => void raiseError(config) }),
          [
            "clock",
          ],
        );
        const [faultyMessage, correctMessage] = await Promise.all(
          [adapter, reference()].map((a) => getMessage(a)),
        );
        assert.match(
          faultyMessage,
          /^The pool caused an (unhandled rejection|uncaught exception): "boom"$/,
        );
        assert.equal(correctMessage, undefined);
      },
    );
  }

  it("and the globals are restored", async () => {
    const readGlobals = () => [
      setTimeout,
      clearInterval,
      Promise.resolve,
      queueMicrotask,
      globalThis.dispatchEvent,
      Date,
      Date.now,
      performance.now,
      AbortSignal.timeout,
    ];
    const before = readGlobals();
    await getMessage(createAdapterWith(throwError));
    for (const [index, now] of readGlobals().entries()) assert.equal(now, before[index]);
  });
});
