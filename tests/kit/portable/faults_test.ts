import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { CAPABILITIES, keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { createNodeTimersAdapter } from "../../../testkit/fixtures/designs.ts";
import { type Fault, FAULTS } from "../../../testkit/fixtures/faults.ts";
import { checkKeyedPool, checkPool, type Report } from "../../../testkit/mod.ts";
import { getRules } from "../../../testkit/rules/mod.ts";
import { NEEDS_UNHANDLED_REJECTIONS } from "../../fixtures/subprocess.ts";

function getFailures({ results }: Report): string[] {
  return results.filter(({ status }) => status === "failed")
    .map(({ id, message }) => `${id}: ${message}`);
}

function blockEventLoop(duration: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, duration);
}

describe("the list of rules", () => {
  it("has at least 60 rules, each with a unique id and a harm sentence", () => {
    const rules = getRules(true);
    assert.ok(getRules(false).length >= 60);
    assert.equal(new Set(rules.map(({ id }) => id)).size, rules.length);
    for (const { id, harm } of rules) {
      assert.match(id, /^[a-z-]+\.[a-z-]+$/);
      assert.match(harm, /^[A-Z].+\.$/);
    }
  });

  it("has an injected fault for every rule", () => {
    const coveredIds = new Set<string>(Object.values(FAULTS).flat());
    assert.deepEqual(getRules(true).map(({ id }) => id).filter((id) => !coveredIds.has(id)), []);
  });
});

describe("a correct pool passes", () => {
  it("with only lend.fifo skipped", async () => {
    for (const report of [await checkPool(reference()), await checkKeyedPool(keyedReference())]) {
      const others = report.results.filter(({ status }) => status !== "passed");
      assert.deepEqual(others.map(({ id, status }) => [id, status]), [["lend.fifo", "skipped"]]);
      assert.equal(report.ok, true);
    }
  });

  const styles = {
    "if it retries, drains, fills eagerly and lends the longest idle": [
      { retryDelay: 5000, drains: true, eager: true, fifo: true },
      [],
    ],
    "on real timers": [{ retryDelay: 20 }, ["clock"]],
    "if it takes a clock, but acts only after a real timer": [{ defersDispatch: true }, []],
    "with no hook but validate": [{}, ["activate", "passivate", "invalidate"]],
    "with no size limit": [{}, ["maxTotal"]],
    "with almost no capability declared": [{ drains: true }, CAPABILITIES],
  } as const;
  for (const [name, [design, without]] of Object.entries(styles)) {
    it(name, async () => {
      const report = await checkKeyedPool(keyedReference(design, without), { seed: 2, runs: 20 });
      assert.deepEqual(getFailures(report), []);
    });
  }

  it("if the event loop is blocked past a time limit, twice", async () => {
    const correct = createNodeTimersAdapter();
    let stallCount = 0;
    const create = (factory, config) => {
      // The block starts while the last borrower waits, and lasts until its deadline.
      if (config.maxWait < 1000 && stallCount++ < 2) {
        setTimeout(() => blockEventLoop(config.maxWait), config.maxWait * 0.9);
      }
      return correct.create(factory, config);
    };
    const report = await checkPool({ ...correct, create }, { only: ["timeout.spares-loan"] });
    assert.deepEqual(getFailures(report), []);
    assert.ok(stallCount > 1);
  });

  it("if its time limit is longer than the hang timeout", async () => {
    const options = { only: ["timeout.leaves-queue"], patience: 50 };
    assert.deepEqual(getFailures(await checkPool(createNodeTimersAdapter(), options)), []);
  });

  it("if the event loop is blocked repeatedly for short periods", async () => {
    const correct = createNodeTimersAdapter();
    const create = async (factory, config) => {
      const [pool, { maxWait }] = [await correct.create(factory, config), config];
      let borrows = 0;
      function borrowObject(options) {
        // Together, the two blocks consume the `maxWait` of the waiter that should be served.
        if (++borrows === 3 && maxWait < 1000) {
          setImmediate(() => blockEventLoop(maxWait * 0.3));
          setTimeout(() => blockEventLoop(maxWait * 0.3), maxWait * 0.75);
        }
        return pool.borrowObject(options);
      }
      return Object.assign(Object.create(pool), { borrowObject });
    };
    const report = await checkPool({ ...correct, create }, { only: ["timeout.then-abort"] });
    assert.deepEqual(getFailures(report), []);
  });

  it("if the event loop is blocked past the pool's own hook timeout", async () => {
    const correct = reference({}, ["clock"]);
    let pools = 0;
    const create = (factory, config) => {
      const stallCount = pools++ === 0;
      const createWithTimeout = () =>
        new Promise((resolve, reject) => {
          if (stallCount) {
            setTimeout(() => (blockEventLoop(1000), reject(new Error("create took too long"))));
          }
          factory.create().then(resolve, reject);
        });
      return correct.create({ ...factory, create: createWithTimeout }, config);
    };
    // This hang timeout disables the slower retry, which would also pass.
    const options = { only: ["create.out-of-order"], patience: 100 };
    assert.deepEqual([getFailures(await checkPool({ ...correct, create }, options)), pools], [
      [],
      2,
    ]);
  });

  it("if the event loop is blocked past that timeout in the retry too", async () => {
    const correct = reference({}, ["clock"]);
    let poolCount = 0;
    function create(factory, config) {
      poolCount++;
      let createCount = 0;
      const createWithTimeout = () =>
        new Promise((resolve, reject) => {
          if (createCount++ === 0) sleep(0).then(() => blockEventLoop(1000));
          const timer = setTimeout(() => reject(new Error("create took too long")), 900);
          factory.create().then(resolve, reject).finally(() => clearTimeout(timer));
        });
      return correct.create({ ...factory, create: createWithTimeout }, config);
    }
    const report = await checkPool({ ...correct, create }, {
      only: ["create.out-of-order"],
      patience: 100,
    });
    assert.deepEqual([getFailures(report), poolCount], [[], 3]);
  });

  it("if it acts after an untracked timer, and returnObject returns no promise", async () => {
    const correct = reference();
    const runLater = (act) => sleep(10).then(act);
    const create = async (factory, config) => {
      const pool = await correct.create(
        { ...factory, create: () => runLater(factory.create) },
        config,
      );
      return Object.assign(Object.create(pool), {
        returnObject: (object) => void runLater(() => pool.returnObject(object)),
      });
    };
    const only = ["timeout.leaves-queue", "lend.idle-first", "clear.idle"];
    assert.deepEqual(getFailures(await checkPool({ ...correct, create }, { only })), []);
  });

  it("if it awaits a first object, with the rules that block the first create skipped", async () => {
    const correct = reference({}, ["clock"]);
    const create = async (factory, config) => {
      const pool = await correct.create(factory, config);
      await pool.returnObject(await pool.borrowObject());
      return pool;
    };
    const report = await checkPool({ ...correct, create }, { runs: 10 });
    assert.deepEqual(getFailures(report), []);
    for (const name of ["create.rejects", "cap.creating", "timeout.during-create"]) {
      const { status, message } = report.results.find(({ id }) => id === name)!;
      assert.equal(
        `${status}: ${message}`,
        "skipped: The pool cannot be created while a hook fails or hangs",
      );
    }
  });

  it("every must, if it grows to maxTotal before it reuses an object", async () => {
    const { ok } = await checkPool(reference({ fault: "prefers new objects" }), { runs: 10 });
    assert.equal(ok, true);
  });
});

describe("an injected fault is detected", () => {
  async function getStatus(id: string, fault?: Fault): Promise<string> {
    const design = { fifo: id === "lend.fifo", ...fault && { fault } };
    const options = { only: [id], patience: 40, runs: 10 };
    const report = id.startsWith("keyed.")
      ? await checkKeyedPool(keyedReference(design), options)
      : await checkPool(reference(design), options);
    return report.results[0]!.status;
  }

  for (const [fault, ids] of Object.entries(FAULTS)) {
    const options = fault === "leaves a rejection unhandled" ? NEEDS_UNHANDLED_REJECTIONS : {};
    it(`${fault}: ${ids.join(", ")}`, options, async () => {
      // The run without the fault shows that the short hang timeout does not cause the failure.
      const outcomes = ids.map(async (id) => [
        id,
        ...await Promise.all([getStatus(id), getStatus(id, fault as Fault)]),
      ]);
      assert.deepEqual(await Promise.all(outcomes), ids.map((id) => [id, "passed", "failed"]));
    });
  }

  it("in the slower retry too", async () => {
    const adapter = reference({ fault: "lends in the wrong order" });
    let pools = 0;
    const create = (factory, config) => (pools++, adapter.create(factory, config));
    const { ok } = await checkPool({ ...adapter, create }, { only: ["lend.lifo"] });
    assert.deepEqual([ok, pools], [false, 2]);
  });

  it("on real timers too", async () => {
    const cases = [
      ["times out early", "timeout.rejects"],
      ["times out late", "timeout.rejects"],
      ["leaves a timer", "close.lets-exit"],
      ["never evicts", "idle-time.evicts"],
    ] as const;
    await Promise.all(cases.map(async ([fault, id]) => {
      const report = await checkPool(reference({ fault }, ["clock"]), {
        only: [id],
        patience: 100,
      });
      assert.equal(report.ok, false, fault);
    }));
  });
});

describe("a rare fault is detected with the default options and no clock", () => {
  const faults = [
    "a failed create of a cancelled borrow keeps its slot",
    "loses a return just after a timeout",
    "a timeout leaves its abort listener",
    "numIdle is stale after an eviction",
    "drops its 1025th waiter",
    "leaks an object at its 1000th use",
  ] as const;

  it("on the global timers, and on timers that cannot be faked", async () => {
    const outcomes = faults.map(async (fault) => {
      const adapters = [reference({ fault }, ["clock"]), createNodeTimersAdapter({ fault })];
      const reports = adapters.map((one) => checkPool(one, { only: FAULTS[fault].slice(0, 1) }));
      return [fault, ...(await Promise.all(reports)).map(({ ok }) => ok)];
    });
    assert.deepEqual(await Promise.all(outcomes), faults.map((fault) => [fault, false, false]));
  });

  it("at the 65,536th use of one object", async () => {
    const create = (factory) => {
      const [object, uses] = [factory.create(), new Uint16Array(1)];
      return {
        borrowObject: () => (uses[0]++, uses[0] > 0 ? object : undefined),
        returnObject() {},
      };
    };
    const capabilities = ["syncHooks", "noClose"];
    const { results } = await checkPool({ name: "wraps", capabilities, create }, {
      only: ["scale.uses"],
    });
    assert.equal(results[0]!.message, "borrow 65536 got undefined, which create did not return");
  });
});
