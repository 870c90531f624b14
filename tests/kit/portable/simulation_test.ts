import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { CAPABILITIES, reference } from "../../../testkit/fixtures/adapters.ts";
import type { Fault } from "../../../testkit/fixtures/faults.ts";
import { checkPool } from "../../../testkit/mod.ts";
import { generatePlan } from "../../../testkit/simulation/plan.ts";
import { findFirst } from "../../../testkit/simulation/shrink.ts";

async function simulate(fault: Fault, id: string, seed = 1) {
  const options = { only: [`simulation.${id}`], seed, patience: 100 };
  return (await checkPool(reference({ fault }), options)).results[0]!;
}

describe("a simulation", () => {
  it("generates the same plan only from the same seed and run", () => {
    const generate = (seed: number, run: number) =>
      generatePlan(new Set(CAPABILITIES), { seed, run, failing: true, closing: true });
    assert.deepEqual(generate(5, 3), generate(5, 3));
    for (const other of [generate(6, 3), generate(5, 4), generate(5 + 2 ** 32, 3)]) {
      assert.notDeepEqual(other, generate(5, 3));
    }
  });

  it("generates only actions that the pool supports", () => {
    const actions = Array.from(
      { length: 50 },
      (_, run) => generatePlan(new Set(), { seed: 1, run, failing: false, closing: false }).steps,
    ).flat().map(({ action }) => action);
    assert.deepEqual([...new Set(actions)].sort(), ["borrow", "quiesce", "return", "succeed"]);
  });

  it("shrinks a failure to the fewest actions, and reports its seed", async () => {
    for (const seed of [1, 2, 3]) {
      const { message, trace } = await simulate("close destroys active objects", "closing", seed);
      assert.equal(message, `destroy was called on object 1 while borrow 1 held it (seed ${seed})`);
      const actions = trace!.filter((line) => !line.startsWith(" "));
      assert.deepEqual(actions.map((line) => line.split(/[ ,]/)[0]), ["new", "borrow", "close"]);
    }
  });

  it("does not treat a slow pool as hung during shrinking", async () => {
    const faulty = reference({ fault: "close destroys active objects" }, CAPABILITIES);
    const create = async (factory, config) => {
      const pool = await faulty.create(factory, config);
      const close = () => pool.close().then(() => new Promise((done) => setTimeout(done, 200)));
      return Object.assign(Object.create(pool), { close });
    };
    const { results } = await checkPool({ ...faulty, create }, {
      only: ["simulation.closing"],
      runs: 3,
    });
    assert.match(results[0]!.message, /^destroy was called on object 1 while borrow 1 held it/);
    assert.deepEqual(results[0]!.trace!.filter((line) => /^\w/.test(line)).slice(1), [
      "borrow 1",
      "close",
    ]);
  });

  it("replays a failure exactly from its seed", async () => {
    const first = await simulate("ignores hook failures", "failures", 9);
    assert.equal(first.status, "failed");
    assert.deepEqual(await simulate("ignores hook failures", "failures", 9), first);
  });

  it("reports the earliest failure, whichever is found first", async () => {
    const slow = Promise.resolve().then().then().then(() => true);
    const tests = [Promise.resolve(false), slow, Promise.resolve(true)];
    assert.equal(await findFirst([0, 1, 2], (index) => tests[index]!, 3), 1);
  });
});
