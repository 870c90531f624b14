import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { throwFailure } from "../../tests/fixtures/pools.ts";
import { DefaultPooledObject } from "./default_pooled_object.ts";
import { PooledObjectState } from "./pooled_object.ts";

/** The calls that lead to each state that is ever entered. */
const CALLS_TO_STATE = {
  IDLE: [],
  ALLOCATED: ["allocate"],
  RETURNING: ["allocate", "markReturning"],
  EVICTION: ["startEvictionTest"],
  EVICTION_RETURN_TO_HEAD: ["startEvictionTest", "allocate"],
  INVALID: ["invalidate"],
  ABANDONED: ["markAbandoned"],
};

/** Commons Pool's table of new states and results. Any other call changes nothing, and is false. */
const TRANSITIONS = {
  IDLE: { allocate: ["ALLOCATED", true], startEvictionTest: ["EVICTION", true] },
  ALLOCATED: { deallocate: ["IDLE", true] },
  RETURNING: { deallocate: ["IDLE", true] },
  EVICTION: { allocate: ["EVICTION_RETURN_TO_HEAD", false], endEvictionTest: ["IDLE", true] },
  EVICTION_RETURN_TO_HEAD: { endEvictionTest: ["IDLE", false] },
};

const MARKS = { invalidate: "INVALID", markAbandoned: "ABANDONED", markReturning: "RETURNING" };

function createInState(state) {
  const pooled = new DefaultPooledObject({});
  for (const method of CALLS_TO_STATE[state]) pooled[method]();
  assert.equal(pooled.state, state);
  return pooled;
}

async function createAt100(object = {}) {
  const clock = new VirtualClock();
  await clock.advance(100);
  return { clock, pooled: new DefaultPooledObject(object, { clock }) };
}

function getTimes(pooled) {
  return [pooled.createTime, pooled.lastBorrowTime, pooled.lastUsedTime, pooled.lastReturnTime];
}

function getTraces(pooled) {
  const texts = [];
  pooled.printStackTrace((text) => texts.push(text));
  return texts;
}

describe("DefaultPooledObject: states", () => {
  for (const state of Object.keys(CALLS_TO_STATE)) {
    it(`changes from ${state} according to the table`, () => {
      for (const method of ["allocate", "deallocate", "startEvictionTest", "endEvictionTest"]) {
        const pooled = createInState(state);
        const result = pooled[method]();
        assert.deepEqual(
          [pooled.state, result],
          TRANSITIONS[state]?.[method] ?? [state, false],
          method,
        );
      }
      for (const [method, marked] of Object.entries(MARKS)) {
        const pooled = createInState(state);
        assert.deepEqual([pooled[method](), pooled.state], [undefined, marked], method);
      }
    });

    it(`ends an eviction test in ${state} at the queue's head only after a call to allocate()`, () => {
      const [pooled, queue] = [createInState(state), ["other"]];
      pooled.endEvictionTest(queue);
      assert.equal(queue.indexOf(pooled), state === "EVICTION_RETURN_TO_HEAD" ? 0 : -1);
    });
  }

  it("has ten names, each its own string", () => {
    const unused = ["VALIDATION", "VALIDATION_PREALLOCATED", "VALIDATION_RETURN_TO_HEAD"];
    const names = [...Object.keys(CALLS_TO_STATE), ...unused];
    assert.deepEqual(PooledObjectState, Object.fromEntries(names.map((name) => [name, name])));
  });
});

describe("DefaultPooledObject: times", () => {
  it("start at creation, and follow a borrow, a use and a return", async () => {
    const { clock, pooled } = await createAt100();
    assert.deepEqual(getTimes(pooled), [100, 100, 100, 100]);
    for (const method of ["allocate", "use", "deallocate"]) {
      await clock.advance(10);
      pooled[method]();
    }
    assert.deepEqual(getTimes(pooled), [100, 110, 120, 130]);
    await clock.advance(10);
    pooled.allocate();
    assert.deepEqual([getTimes(pooled), pooled.borrowedCount], [[100, 140, 140, 130], 2]);
  });

  it("do not change for a call that is refused", async () => {
    const { clock, pooled } = await createAt100();
    pooled.invalidate();
    await clock.advance(10);
    pooled.allocate();
    pooled.deallocate();
    assert.deepEqual([getTimes(pooled), pooled.borrowedCount], [[100, 100, 100, 100], 0]);
  });

  it("count active time until the return, and idle time in every state", async () => {
    const { clock, pooled } = await createAt100();
    await clock.advance(5);
    pooled.allocate();
    await clock.advance(20);
    assert.deepEqual([pooled.activeTime, pooled.idleTime], [20, 25]);
    pooled.deallocate();
    await clock.advance(7);
    assert.deepEqual([pooled.activeTime, pooled.idleTime], [20, 7]);
  });

  it("report no negative idle time on a clock that steps back", () => {
    let now = 100;
    const pooled = new DefaultPooledObject({}, {
      clock: { now: () => now--, schedule: throwFailure },
    });
    assert.equal(pooled.idleTime, 0);
  });

  it("take a TrackedUse time only if it is a later number", async () => {
    for (const [lastUsed, expected] of [[150, 150], [50, 100], [NaN, 100], ["150", 100]]) {
      assert.equal((await createAt100({ lastUsed })).pooled.lastUsedTime, expected);
    }
    const broken = Object.defineProperty({}, "lastUsed", { get: throwFailure });
    assert.equal((await createAt100(broken)).pooled.lastUsedTime, 100);
  });

  it("sort the earlier return first", async () => {
    const { clock, pooled: early } = await createAt100();
    await clock.advance(10);
    const late = new DefaultPooledObject({}, { clock });
    assert.deepEqual([early.compareTo(late), late.compareTo(early), late.compareTo(late)], [
      -1,
      1,
      0,
    ]);
  });
});

describe("DefaultPooledObject: text", () => {
  it("records no trace unless logAbandoned is on", () => {
    const pooled = createInState("ALLOCATED");
    assert.deepEqual([pooled.logAbandoned, pooled.requireFullStackTrace], [false, true]);
    assert.deepEqual(getTraces(pooled), []);
    pooled.use();
    assert.deepEqual(getTraces(pooled), []);
  });

  it("prints where it was borrowed and used, and clears those on return and on the next borrow", () => {
    const pooled = Object.assign(createInState("IDLE"), { logAbandoned: true });
    const getHeadings = () => getTraces(pooled).map((text) => text.split("\n")[0]);
    pooled.allocate();
    pooled.use();
    assert.deepEqual(getHeadings(), ["Borrowed", "Last used"]);
    pooled.requireFullStackTrace = false;
    for (const text of getTraces(pooled)) {
      assert.match(text, /^.*\n.*default_pooled_object_test.*$/);
    }
    pooled.deallocate();
    assert.deepEqual(getHeadings(), ["Last used"]);
    pooled.allocate();
    assert.deepEqual(getHeadings(), ["Borrowed"]);
  });

  it("never prints its object", () => {
    const pooled = new DefaultPooledObject("hunter2");
    assert.equal(pooled.object, "hunter2");
    assert.equal(`${pooled}`, "PooledObject { state: IDLE, borrowedCount: 0 }");
  });

  it("names a bad option", () => {
    assert.throws(() => new DefaultPooledObject({}, { clock: Date }), /'clock' must be/);
  });
});
