import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import {
  createCallbackAdapter,
  createHandleAdapter,
  createNoDestroyAdapter,
  createNodeTimersAdapter,
  createReopeningAdapter,
  FREE_LIST,
} from "../../../testkit/fixtures/designs.ts";
import { checkKeyedPool, checkPool } from "../../../testkit/mod.ts";

function withTraits(adapter, ...traits: string[]) {
  return { ...adapter, capabilities: [...adapter.capabilities, ...traits] };
}

function withoutTrait(adapter, trait: string) {
  return { ...adapter, capabilities: adapter.capabilities.filter((name) => name !== trait) };
}

async function getResult(adapter, id: string) {
  return (await checkPool(adapter, { only: [id], patience: 50 })).results[0]!;
}

describe("a correct pool passes if it declares that it", () => {
  // Each design has the minimum share of the rules that must pass.
  const designs = {
    "lends handles": [createHandleAdapter(), 0.9],
    "only runs callbacks": [createCallbackAdapter(), 0.85],
    "is a synchronous free list": [FREE_LIST, 0.15],
    "cannot await validate": [withTraits(reference(), "syncValidate"), 0.9],
    "has no destroy": [createNoDestroyAdapter(), 0.75],
    "rejects at maxTotal": [reference({ rejectsAtCap: true }, ["clock"]), 0.65],
    "ends leases when it closes": [reference({ closeEndsLoans: true }, ["clock"]), 0.95],
    "reopens": [createReopeningAdapter(), 0.85],
    "has time limits, on timers that cannot be faked": [createNodeTimersAdapter(), 0.95],
  };
  for (const [name, [adapter, minShare]] of Object.entries(designs)) {
    it(name, async () => {
      const { results } = await checkPool(adapter, { runs: 5 });
      assert.deepEqual(results.filter(({ status }) => status === "failed"), []);
      const passed = results.filter(({ status }) => status === "passed").length;
      assert.ok(passed >= minShare * results.length, `Only ${passed} rules passed`);
    });
  }

  it("rejects at maxTotal, in the tick in which a hook ends", async () => {
    const options = { only: ["simulation"], seed: 10, runs: 5 };
    assert.equal((await checkPool(reference({ rejectsAtCap: true }, ["clock"]), options)).ok, true);
  });

  it("is keyed, and only runs callbacks", async () => {
    const { create } = keyedReference();
    const { results } = await checkKeyedPool({
      name: "callbacks",
      capabilities: ["maxTotal", "signal"],
      async create(factory, config) {
        const pool = await create(factory, config);
        async function withObject(key, callback, options) {
          const object = await pool.borrowObject(key, options);
          await callback(object).finally(() => pool.returnObject(key, object));
        }
        return { withObject, close: pool.close };
      },
    }, { only: ["keyed.apart", "keyed.wake-return", "abort.waiter"] });
    assert.deepEqual(results.map(({ status }) => status), ["passed", "passed", "passed"]);
  });
});

describe("a declared design is enforced", () => {
  const falseClaims = [
    [
      withTraits(reference(), "rejectsAtCap"),
      "cap.loans",
      /did not settle within 50 ms, although .* reached maxTotal/,
    ],
    [
      withTraits(reference(), "closeEndsLoans"),
      "close.loans",
      /although the pool has closeEndsLoans/,
    ],
    [withTraits(reference(), "reopens"), "close.refuses", /failed: "closed"/],
    [
      createNoDestroyAdapter({ fault: "invalidate only returns" }),
      "invalidate.destroys",
      /was invalidated/,
    ],
    [createHandleAdapter({ fault: "creates share a result" }), "create.out-of-order", /held it/],
    [
      createCallbackAdapter({ fault: "invalidate only returns" }),
      "invalidate.destroys",
      /never destroyed/,
    ],
    [
      withTraits(reference({ fault: "ignores the result of validate" }), "syncHooks"),
      "validate.false",
      /would fail validation/,
    ],
  ];
  for (const [adapter, id, message] of falseClaims) {
    it(`${adapter.capabilities.at(-1)}: ${id}`, async () => {
      assert.match((await getResult(adapter, id)).message, message);
    });
  }
});

describe("a design that is not declared", () => {
  const bare = {
    ...createHandleAdapter(),
    create: async (...args) => ({
      ...await createHandleAdapter().create(...args),
      objectOf: undefined,
    }),
  };
  const hints = [
    [bare, "lend.made", /add "objectOf: \(handle\) => handle.connection"/],
    [
      withoutTrait(reference({ rejectsAtCap: true }), "rejectsAtCap"),
      "cap.loans",
      /declare rejectsAtCap/,
    ],
    [withoutTrait(createNoDestroyAdapter(), "noDestroy"), "close.idle", /declare noDestroy/],
  ];
  for (const [adapter, id, hint] of hints) {
    it(`gets the hint ${hint.source}`, async () => {
      assert.match((await getResult(adapter, id)).message, hint);
    });
  }
});

describe("a rule that does not apply to a design", () => {
  it("is skipped, with the design as its reason", async () => {
    const ids = ["close.unused", "passivate.lags", "create.out-of-order"];
    assert.deepEqual(
      await Promise.all(ids.map(async (id) => (await getResult(FREE_LIST, id)).message)),
      [
        "The adapter declares noClose",
        "The adapter declares that passivate is synchronous",
        "The adapter declares that create is synchronous",
      ],
    );
  });
});

describe("an adapter is rejected", () => {
  const invalidCases = [
    [withTraits(FREE_LIST, "reopens"), /both 'noClose' and 'reopens'/],
    [withTraits(FREE_LIST, "rejectsAtCap"), /'rejectsAtCap' needs a limit/],
    [withoutTrait(FREE_LIST, "noClose"), /unless it declares 'noClose'/],
    [withTraits(createCallbackAdapter(), "detectsMisuse"), /'withObject' cannot be misused/],
    [{ ...FREE_LIST, waive: ["lend"] }, /'adapter.waive' must be an object/],
    [{ ...FREE_LIST, waive: { lending: "why" } }, /'waive' names "lending"/],
  ];
  for (const [adapter, message] of invalidCases) {
    it(`with ${message.source}`, async () => {
      await assert.rejects(getResult(adapter, "lend.made"), { name: "TypeError", message });
    });
  }
});
