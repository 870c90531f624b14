// The verdict for an adapter that has only `name` and `create`.

import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { FAULTS } from "../../../testkit/fixtures/faults.ts";
import { checkKeyedPool, checkPool } from "../../../testkit/mod.ts";
import { getFindings } from "../../../testkit/runner/findings.ts";
import { createBargingPool, createLinkedListPool } from "../fixtures/simple_pools.ts";

const HANG_TIMEOUT_MS = 600;

function checkMinimal({ create }, only: readonly string[], options = {}) {
  const check = only[0].startsWith("keyed") ? checkKeyedPool : checkPool;
  return check({ name: "minimal", create }, { only, patience: HANG_TIMEOUT_MS, ...options });
}

describe("a completely broken feature fails", { concurrency: 4 }, () => {
  const faults = {
    maxTotal: "ignores maxTotal",
    maxWait: "its timeout does nothing",
    maxIdle: "ignores maxIdle",
    minIdle: "ignores minIdle",
    minTotal: "ignores minTotal",
    minEvictableIdleTime: "never evicts",
    maxLifetime: "ignores maxLifetime",
    maxUses: "ignores maxUses",
    clock: "ignores the clock",
    signal: "ignores the signal",
    validate: "skips validate",
    activate: "skips activate",
    passivate: "skips passivate",
    destroy: "skips destroy",
  };
  for (const [name, fault] of Object.entries(faults)) {
    it(name, async () => {
      const { ok, results } = await checkMinimal(reference({ fault }), FAULTS[fault].slice(0, 1));
      assert.deepEqual([ok, results[0].status], [false, "failed"]);
      assert.match(results[0].advice, new RegExp(`uses '${name}', but it has no effect`));
    });
  }

  const keyedFaults = {
    maxTotal: ["ignores the limit across keys", "keyed.cap-total"],
    maxTotalPerKey: ["ignores maxTotal", "keyed.cap-per-key"],
    maxIdlePerKey: ["ignores maxIdle", "keyed.max-idle"],
  };
  for (const [name, [fault, id]] of Object.entries(keyedFaults)) {
    it(`${name} of a keyed pool`, async () => {
      const { results } = await checkMinimal(keyedReference({ fault }), [id]);
      assert.equal(results[0].status, "failed");
    });
  }

  for (const fault of ["its timeout does nothing", "never evicts"]) {
    it(`${fault}, in a pool that sets the timer from a copy of its config`, async () => {
      const faulty = reference({ fault });
      const create = (factory, config) => faulty.create(factory, { ...config });
      const { results } = await checkMinimal({ create }, FAULTS[fault]);
      assert.equal(results[0].status, "failed");
    });
  }
});

describe("a feature is absent", () => {
  it("if the pool only copies its option or hook", async () => {
    const create = (factory, config) => createBargingPool({ ...factory }, { ...config });
    const { ok, found, unchecked } = await checkMinimal({ create }, [
      "lend.made",
      "timeout.rejects",
    ]);
    assert.deepEqual([ok, found, unchecked], [true, ["maxTotal", "fifo"], ["maxWait"]]);
  });

  it("if the pool calls validate only on return", async () => {
    function create(factory, config) {
      const pool = createBargingPool(factory, config);
      const returnObject = async (
        object,
      ) => (await factory.validate(object), pool.returnObject(object));
      return { ...pool, returnObject };
    }
    assert.deepEqual((await checkMinimal({ create }, ["lend.made"])).found, ["maxTotal", "fifo"]);
  });
});

it("every config is complete and finite", async () => {
  for (
    const [{ create }, id, optionCount] of [[reference(), "lend.made", 9], [
      keyedReference(),
      "keyed.apart",
      10,
    ]]
  ) {
    const shapes = new Set();
    const recordConfig = (factory, config) => {
      const { clock, ...numbers } = config;
      shapes.add(
        `${Object.keys(config).length} ${typeof clock} ${
          Object.values(numbers).every(Number.isFinite)
        }`,
      );
      return create(factory, config);
    };
    await checkMinimal({ create: recordConfig }, [id]);
    assert.deepEqual([...shapes], [`${optionCount} object true`]);
  }
});

describe("a partial optional guarantee", () => {
  /** Ignores the return of an object that is not active, but does not guard `invalidateObject`. */
  function createPartlyGuardedPool(factory) {
    const [pool, active] = [createLinkedListPool(factory, assert.fail), new Set()];
    return {
      borrowObject: () => pool.borrowObject().then((object) => (active.add(object), object)),
      returnObject: (object) => active.delete(object) && pool.returnObject(object),
      invalidateObject: (object) => (active.delete(object), factory.destroy(object)),
      close: pool.close,
    };
  }

  const cases = {
    detectsMisuse: [{ create: createPartlyGuardedPool }, "misuse.double-invalidate"],
    fair: [reference({ fault: "a cancellation reverses the queue" }), "fair.abort"],
  };
  for (const [name, [adapter, id]] of Object.entries(cases)) {
    it(`${name} is a warning, and is not reported as detected`, async () => {
      const { ok, found, results: [{ status, level, advice }] } = await checkMinimal(adapter, [id]);
      assert.deepEqual([ok, found.includes(name), status, level], [
        true,
        false,
        "failed",
        "should",
      ]);
      assert.match(advice, new RegExp(`only part of '${name}'`));
    });

    it(`${name} is a failure if the baseline has it`, async () => {
      const baseline = { version: 1, capabilities: [name], results: [] };
      const { ok, results } = await checkMinimal(adapter, [id], { baseline });
      assert.deepEqual([ok, results[0].level], [false, "must"]);
    });
  }
});

for (const hook of ["validate", "activate", "passivate"]) {
  it(`the finding for a missing await of ${hook} has a ${hook} rule as its primary`, async () => {
    const adapter = reference({ fault: `does not await ${hook}` });
    const { results } = await checkMinimal(adapter, ["cap", "wake", "fair", "close", hook], {
      patience: 200,
    });
    assert.match(getFindings(results)[0].primary.id, new RegExp(`^${hook}\\.`));
  });
}

it("the finding for a missing size limit has a cap rule as its primary", async () => {
  const adapter = reference({ fault: "ignores maxTotal" });
  const { results } = await checkMinimal(adapter, ["lend", "cap", "wake"], { patience: 200 });
  assert.match(getFindings(results)[0].primary.id, /^cap\./);
});
