// Hooks that never settle, and objects that fail when they are new.
import assert from "node:assert/strict";
import { it } from "node:test";
import {
  collectGarbage,
  countLiveReferences,
  FAILURE,
  flushMicrotasks,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/pools.ts";
import { hang } from "../../../tests/fixtures/generic_pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { Simulation, testPlainAndKeyed } from "./fixtures/simulation.ts";

/** A hook that never settles for the first object. */
function hangOnFirstObject({ id }) {
  return id === 0 ? hang() : true;
}

for (const hook of ["activate", "validate"]) {
  testPlainAndKeyed(
    `invalidate(cause) during a new object's ${hook} rejects at once`,
    async (setUp) => {
      const { pool, root, objects, clock, errors } = setUp({}, { [hook]: hang });
      const borrow = trackPromise(pool.borrowObject());
      objects[0].context.invalidate(FAILURE);
      await flushMicrotasks();
      assert.deepEqual([borrow.value.code, borrow.value.cause], ["UNUSABLE_OBJECT", FAILURE]);
      await clock.advance(1);
      assert.deepEqual([objects[0].destroyReason, root.numTotal, errors], ["invalidated", 0, []]);
    },
  );

  testPlainAndKeyed(
    `invalidate(cause) during an idle object's ${hook} frees its slot`,
    async (setUp) => {
      const { pool, objects, clock, errors } = setUp({ maxTotal: 1 }, {
        [hook]: hangOnFirstObject,
      });
      await pool.addObject();
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      objects[0].context.invalidate(FAILURE);
      await clock.advance(1);
      assert.deepEqual([borrow.value?.id, errors.map(({ error }) => error)], [1, [FAILURE]]);
    },
  );
}

testPlainAndKeyed(
  "invalidate(cause) during a new object's passivate rejects the add",
  async (setUp) => {
    const { pool, objects } = setUp({}, { passivate: hang });
    const add = pool.addObject();
    objects[0].context.invalidate(FAILURE);
    await assert.rejects(add, { code: "UNUSABLE_OBJECT", cause: FAILURE });
  },
);

testPlainAndKeyed("invalidate() during passivate ends the return", async (setUp) => {
  const { pool, root, clock } = setUp({}, { passivate: hang });
  const object = await pool.borrowObject();
  const returned = trackPromise(pool.returnObject(object));
  object.context.invalidate();
  await clock.advance(1);
  assert.deepEqual([returned.state, root.numTotal], ["resolved", 0]);
});

for (const method of ["close", "drain"]) {
  testPlainAndKeyed(`${method} waits 500 ms for an aborted create`, async (setUp) => {
    const { simulation, pool, root, objects, clock, errors } = setUp({}, { createTime: 10_000 });
    trackPromise(pool.borrowObject({ signal: simulation.createSignal(10) }));
    await clock.advance(10);
    const shutdown = trackPromise(root[method]());
    await clock.advance(499);
    assert.equal(shutdown.state, "pending");
    await clock.advance(1);
    assert.equal(shutdown.state, "resolved");
    await clock.advance(10_000);
    assert.deepEqual([objects[0].destroyReason, errors], ["closed", []]);
  });
}

testPlainAndKeyed(
  "close waits for an aborted create for twice the usual duration",
  async (setUp) => {
    const { pool, root, objects, clock } = setUp({}, { createTime: 3000 });
    await Promise.all([pool.addObject(), clock.advance(3000)]);
    trackPromise(pool.addObject());
    const closing = root.close().then(() => objects.map(({ destroyReason }) => destroyReason));
    await clock.advance(3000);
    assert.deepEqual(await closing, ["closed", "closed"]);
  },
);

testPlainAndKeyed(
  "A create that invalidateAll aborts loses its slot after 500 ms",
  async (setUp) => {
    const { pool, root, clock, errors } = setUp({ maxTotal: 1 }, { onCreate: hangOnFirstObject });
    const borrow = trackPromise(pool.borrowObject());
    await root.invalidateAll();
    await clock.advance(500);
    assert.deepEqual([borrow.value?.id, errors], [1, []]);
  },
);

testPlainAndKeyed("retryCreate backs off if each object fails in its first job", async (setUp) => {
  let isDown = true;
  const { simulation, pool, objects, clock } = setUp({ retryCreate: true }, {
    onCreate: ({ context }) =>
      isDown && clock.schedule(() => context.invalidate(FAILURE), 20, false),
  });
  const jobs = generateArray(500, () => trackPromise(pool.run(() => simulation.sleep(50))));
  await clock.advance(5000);
  assert.ok(objects.length < 100, `${objects.length} creates`);
  isDown = false;
  await clock.advance(10_000);
  assert.ok(jobs.filter(({ state }) => state === "resolved").length > 400);
});

testPlainAndKeyed("retryCreate replaces one failed object without a delay", async (setUp) => {
  const { pool } = setUp({ retryCreate: true });
  (await pool.borrowObject()).context.invalidate();
  assert.equal((await pool.borrowObject()).id, 1);
});

for (const isFailing of [true, false]) {
  const outcome = isFailing ? "rejects if creates fail" : "fills the pool";

  testPlainAndKeyed(
    `preparePool() after invalidateAll() with a slow destroy ${outcome}`,
    async (setUp) => {
      const onCreate = ({ id }) => isFailing && id >= 2 && throwFailure();
      const { root, clock, preparePool } = setUp({ maxTotal: 2, minIdle: 2 }, {
        destroyTime: 50,
        onCreate,
      });
      await preparePool();
      void root.invalidateAll();
      const result = preparePool().then(() => root.numIdle, (error) => error);
      await clock.advance(50);
      assert.equal(await result, isFailing ? FAILURE : 2);
    },
  );

  testPlainAndKeyed(
    `preparePool() whose creates invalidateAll() cancels ${outcome}`,
    async (setUp) => {
      const onCreate = ({ id }) => isFailing && id >= 2 && throwFailure();
      const { root, clock, preparePool } = setUp({ maxTotal: 2, minIdle: 2 }, {
        createTime: 50,
        onCreate,
      });
      const result = preparePool().then(() => root.numIdle, (error) => error);
      void root.invalidateAll();
      await clock.advance(100);
      assert.equal(await result, isFailing ? FAILURE : 2);
    },
  );
}

it("preparePool(key) waits for a slot of maxTotal that a pending destroy will free", async () => {
  const simulation = new Simulation({ destroyTime: 50 });
  const pool = simulation.createKeyedPool({ maxTotal: 1, minIdlePerKey: 1 });
  await pool.preparePool("a");
  void pool.invalidateAll();
  const idleCount = pool.preparePool("a").then(() => pool.numIdleFor("a"));
  await simulation.clock.advance(50);
  assert.equal(await idleCount, 1);
});

for (const maxIdle of [3, 4, Infinity]) {
  const title = `minIdle is refilled after bursts and invalidateAll, with maxIdle ${maxIdle}`;
  testPlainAndKeyed(title, async (setUp) => {
    const { simulation, pool, root, clock } = setUp({ minIdle: 3, maxIdle, maxTotal: 16 }, {
      createTime: 20,
    });
    for (let count = 0; count < 20; count++) {
      generateArray(12, () => trackPromise(pool.use(() => simulation.sleep(1))));
      await clock.advance(200);
    }
    await root.invalidateAll();
    await clock.advance(20);
    assert.equal(pool.numIdle, 3);
  });
}

for (const method of ["invalidateAll", "clear"]) {
  for (const period of [10, 200, 600]) {
    const title = `minIdle is refilled promptly after a call to ${method} every ${period} ms`;
    testPlainAndKeyed(title, async (setUp) => {
      const { pool, root, clock, preparePool } = setUp({ minIdle: 3 }, { createTime: 20 });
      await Promise.all([preparePool(), clock.advance(20)]);
      for (let time = 0; time < 6000; time += period) {
        await clock.advance(period);
        await root[method]();
      }
      await clock.advance(520);
      assert.equal(pool.numIdle, 3);
    });
  }
}

testPlainAndKeyed("A timeout blames nine leaked leases, not a create of 1 ms", async (setUp) => {
  const { simulation, pool, clock } = setUp({ maxTotal: 10, maxWait: 1000 });
  const leases = await Promise.all(generateArray(10, () => pool.lease()));
  const borrow = trackPromise(pool.borrowObject());
  await clock.advance(999);
  simulation.createTime = 100;
  await leases[9].invalidate();
  await clock.advance(1);
  assert.match(
    borrow.value.message,
    /\(10\) is reached \(active=9, .* oldest lease is 1000 ms old/,
  );
});

for (const [createAge, diagnosis] of [[499, /\(2\) is reached/], [500, /'create' is still/]]) {
  const title = `Beside one leak and a create of ${createAge} ms, a timeout says ${diagnosis}`;

  /** Leaks one object of `leakingPool`, and has a waiter of `pool` replace the other. */
  const getTimeoutMessage = async (simulation, leakingPool, pool) => {
    await leakingPool.borrowObject();
    const lease = await pool.lease();
    const borrow = trackPromise(pool.borrowObject({ maxWait: 1000 }));
    await simulation.clock.advance(1000 - createAge);
    simulation.createTime = 2000;
    await lease.invalidate();
    await simulation.clock.advance(createAge);
    return borrow.value.message;
  };

  testPlainAndKeyed(title, async (setUp) => {
    const { simulation, pool } = setUp({ maxTotal: 2 });
    assert.match(await getTimeoutMessage(simulation, pool, pool), diagnosis);
  });

  it(`${title} (the leak of another key)`, async () => {
    const simulation = new Simulation();
    const pool = simulation.createKeyedPool({ maxTotal: 2 });
    assert.match(
      await getTimeoutMessage(simulation, pool.forKey("a"), pool.forKey("b")),
      diagnosis,
    );
  });
}

testPlainAndKeyed("A shed borrow names shedLoad.interval, and suggests no leak", async (setUp) => {
  const { simulation, pool, clock } = setUp({ maxTotal: 4, shedLoad: true });
  const jobs = generateArray(5, () => trackPromise(pool.run(() => simulation.sleep(1200))));
  await clock.advance(1200);
  assert.match(jobs[4].value.message, /'shedLoad.interval' \(1000 ms\)/);
  assert.doesNotMatch(jobs[4].value.message, /leak/);
});

testPlainAndKeyed(
  "retire() destroys an idle object now, and an active one on return",
  async (setUp) => {
    const { pool, objects } = setUp();
    const lease = await pool.lease();
    await pool.addObject();
    for (const { context } of objects) context.retire();
    assert.deepEqual(objects.map(({ destroyReason }) => destroyReason), [undefined, "invalidated"]);
    await lease.release();
    assert.deepEqual([objects[0].destroyReason, lease.signal.aborted], ["invalidated", false]);
  },
);

for (const retryCreate of [false, true]) {
  for (const options of [{ minIdle: 1 }, { minIdle: 2, maxLeasesPerObject: 2 }]) {
    const settings = JSON.stringify({ ...options, retryCreate });
    testPlainAndKeyed(
      `An activate that always fails causes no loop, with ${settings}`,
      async (setUp) => {
        const { pool, root, objects, clock } = setUp({ ...options, retryCreate, maxWait: 1000 }, {
          onCreate: ({ id }) => id < 500 ? Promise.resolve() : hang(),
          activate: () => Promise.reject(FAILURE),
          passivate: () => Promise.resolve(),
        });
        const borrows = generateArray(2, () => trackPromise(pool.borrowObject()));
        await clock.advance(1000);
        assert.deepEqual(borrows.map(({ state }) => state), ["rejected", "rejected"]);
        assert.ok(objects.length < 100, `${objects.length} creates`);
        await root.close();
      },
    );
  }
}

testPlainAndKeyed("An invalidated object keeps its slot until its destroy ends", async (setUp) => {
  const { pool, clock } = setUp({ maxTotal: 1 }, { destroyTime: 50 });
  (await pool.borrowObject()).context.invalidate();
  const borrow = trackPromise(pool.borrowObject());
  await clock.advance(49);
  assert.equal(borrow.state, "pending");
  await clock.advance(1);
  assert.equal(borrow.state, "resolved");
});

testPlainAndKeyed("A create is hedged after 100 ms if another one took no time", async (setUp) => {
  const { pool, clock } = setUp({}, {
    onCreate: async (object) => await hangOnFirstObject(object),
  });
  const [, borrow] = generateArray(2, () => trackPromise(pool.borrowObject()));
  await clock.advance(99);
  assert.equal(borrow.state, "pending");
  await clock.advance(1);
  assert.equal(borrow.state, "resolved");
});

testPlainAndKeyed(
  "The pool does not retain an object after its asynchronous destroy",
  async (setUp) => {
    const { pool, root, objects } = setUp({}, { destroy: () => Promise.resolve() });
    await pool.addObject();
    await root.clear();
    const reference = new WeakRef(objects.pop());
    await collectGarbage();
    assert.deepEqual([countLiveReferences([reference]), root.numTotal], [0, 0]);
  },
);

testPlainAndKeyed(
  "A lower limit rejects a non-blocking waiter in the middle of the queue",
  async (setUp) => {
    const { pool, configure } = setUp({ maxTotal: 4 }, { onCreate: hang });
    const borrows = [true, true, false, true]
      .map((blockWhenExhausted) => trackPromise(pool.borrowObject({ blockWhenExhausted })));
    configure({ maxTotal: 1 });
    await flushMicrotasks();
    assert.deepEqual(borrows.map(({ state }) => state), [
      "pending",
      "pending",
      "rejected",
      "pending",
    ]);
  },
);

testPlainAndKeyed("A create that a hook causes starts after that hook returns", async (setUp) => {
  const calls = [];
  const onCreate = ({ id }) => {
    if (id === 0) return Promise.resolve();
    calls.push(`start ${id}`);
    if (id === 1) trackPromise(pool.borrowObject());
    calls.push(`end ${id}`);
  };
  const { pool } = setUp({}, { onCreate });
  // The first create is asynchronous, so its result suspends and resumes the dispatch loop.
  await pool.borrowObject();
  await pool.borrowObject();
  assert.deepEqual(calls, ["start 1", "end 1", "start 2", "end 2"]);
});

it("An object in another key's hung passivate does not extend maxWaiters", async () => {
  const simulation = new Simulation({ passivate: hang });
  const pool = simulation.createKeyedPool({ maxTotalPerKey: 1, maxWaiters: 1 });
  const [lease] = await Promise.all(["hung", "a", "b"].map((key) => pool.lease(key)));
  trackPromise(lease.release());
  const borrows = ["a", "b"].map((key) => trackPromise(pool.borrowObject(key)));
  await flushMicrotasks();
  assert.deepEqual(borrows.map(({ state }) => state), ["pending", "rejected"]);
});
