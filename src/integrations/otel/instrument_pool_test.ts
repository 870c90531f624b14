import { AggregationTemporality, MeterProvider } from "@opentelemetry/sdk-metrics";
import * as conventions from "@opentelemetry/semantic-conventions/incubating";
import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../../testkit/virtual_clock.ts";
import {
  collectGarbage,
  countLiveReferences,
  RecordingFactory,
  trackPromise,
} from "../../../tests/fixtures/pools.ts";
import { GenericKeyedObjectPool } from "../../generic/generic_keyed_object_pool.ts";
import { GenericObjectPool } from "../../generic/generic_object_pool.ts";
import { StackObjectPool } from "../../unbounded/stack_object_pool.ts";
import { instrumentPool } from "./instrument_pool.ts";
import { createMeter, createPool, PREFIX } from "./fixtures/meter.ts";

/**
 * Creates an object in 0.25 s, borrows it for 2 s, and borrows it again while a waiter times out.
 */
async function runScenario(pool, factory, clock) {
  const creating = factory.gate("create");
  const borrow = pool.borrowObject();
  await clock.advance(250);
  creating.resolve();
  const object = await borrow;
  await clock.advance(2000);
  await pool.returnObject(object);
  await pool.borrowObject();
  trackPromise(pool.borrowObject({ maxWait: 10 }));
  trackPromise(pool.borrowObject());
  await clock.advance(10);
}

const NO_UNFINISHED_JOBS = { aborted: 0, timeout: 0, lost: 0 };

const SCENARIO_VALUES = {
  "idle": 0,
  "used": 1,
  "limit": 1,
  "idle.max": 1,
  "idle.min": 0,
  "pending_requests": 1,
  "timeouts": 1,
  ...NO_UNFINISHED_JOBS,
  "create_time": [1, 0.25],
  "wait_time": [2, 0.25],
  "use_time": [1, 2],
};

async function measureScenario(options) {
  const { reader, meter } = createMeter();
  const [factory, clock] = [new RecordingFactory(), new VirtualClock()];
  const pool = new GenericObjectPool(factory, { name: "a", maxTotal: 1, maxIdle: 1, clock });
  instrumentPool(pool, meter, options);
  await runScenario(pool, factory, clock);
  return reader;
}

test("instrumentPool() reports counts, limits, and times in seconds", async () => {
  assert.deepEqual(await (await measureScenario()).collectValues("a"), SCENARIO_VALUES);
});

test("instrumentPool() uses the names, instruments and units of the conventions", async () => {
  const metrics = await (await measureScenario()).collectMetrics();
  const getMetricName = (name) => conventions[`METRIC_DB_CLIENT_CONNECTION_${name}`];
  const kinds = metrics.map(({ descriptor: { name, unit }, isMonotonic }) => [
    name,
    `${{ true: "counter", false: "updowncounter" }[isMonotonic] ?? "histogram"} ${unit}`,
  ]);
  assert.deepEqual(Object.fromEntries(kinds), {
    [getMetricName("COUNT")]: "updowncounter {connection}",
    [getMetricName("LIMIT")]: "updowncounter {connection}",
    [getMetricName("IDLE_MAX")]: "updowncounter {connection}",
    [getMetricName("IDLE_MIN")]: "updowncounter {connection}",
    [getMetricName("PENDING_REQUESTS")]: "updowncounter {request}",
    [getMetricName("TIMEOUTS")]: "counter {timeout}",
    "db.client.connection.jobs_cut_short": "counter {job}",
    [getMetricName("CREATE_TIME")]: "histogram s",
    [getMetricName("WAIT_TIME")]: "histogram s",
    [getMetricName("USE_TIME")]: "histogram s",
  });
  const pool = { [conventions.ATTR_DB_CLIENT_CONNECTION_POOL_NAME]: "a" };
  const states = ["IDLE", "USED"].map((state) => ({
    ...pool,
    [conventions.ATTR_DB_CLIENT_CONNECTION_STATE]:
      conventions[`DB_CLIENT_CONNECTION_STATE_VALUE_${state}`],
  }));
  const outcomes = Object.keys(NO_UNFINISHED_JOBS)
    .map((outcome) => ({ ...pool, [`${PREFIX}.outcome`]: outcome }));
  for (const { descriptor, dataPoints } of metrics) {
    const expected = {
      [getMetricName("COUNT")]: states,
      [`${PREFIX}.jobs_cut_short`]: outcomes,
    }[descriptor.name] ?? [pool];
    assert.deepEqual(dataPoints.map(({ attributes }) => attributes), expected);
  }
});

test("instrumentPool() has buckets that distinguish a wait of 0 from one of 0.25 s", async () => {
  const metrics = await (await measureScenario()).collectMetrics();
  const waits = metrics.find(({ descriptor }) => descriptor.name === `${PREFIX}.wait_time`);
  const { boundaries, counts } = waits.dataPoints[0].value.buckets;
  assert.deepEqual(boundaries.filter((_, index) => counts[index] > 0), [0.0001, 0.5]);
});

test("instrumentPool() accepts another name and prefix", async () => {
  const reader = await measureScenario({ name: "b", prefix: "browser.page" });
  assert.deepEqual(await reader.collectValues("b", "browser.page"), SCENARIO_VALUES);
  const descriptors = (await reader.collectMetrics()).map(({ descriptor }) => descriptor);
  assert.doesNotMatch(JSON.stringify(descriptors), /connection/);
});

test("instrumentPool() reports a keyed pool as a whole, and none of its keys", async () => {
  const { reader, meter } = createMeter();
  const [factory, clock] = [new RecordingFactory(), new VirtualClock()];
  const options = { name: "a", maxTotal: 1, maxTotalPerKey: 1, maxIdlePerKey: 1, clock };
  const pool = new GenericKeyedObjectPool(() => factory, options);
  instrumentPool(pool, meter);
  await runScenario(pool.forKey("secret"), factory, clock);
  assert.deepEqual(await reader.collectValues("a"), SCENARIO_VALUES);
  pool.configure({ maxTotal: 3 });
  await pool.borrowObject("other secret");
  assert.equal((await reader.collectValues("a")).used, 2);
  assert.doesNotMatch(JSON.stringify(await reader.collectMetrics()), /secret/);
});

test("instrumentPool() reports two pools separately, named or not", async () => {
  for (const [names, reportedNames] of [[["a", "b"], ["a", "b"]], [[], ["pool-1", "pool-2"]]]) {
    const { reader, meter } = createMeter();
    const pools = [0, 1].map((index) => createPool({ name: names[index], maxTotal: 3 + index }));
    for (const pool of pools) instrumentPool(pool, meter);
    await pools[1].borrowObject();
    const idle = {
      "idle": 0,
      "idle.min": 0,
      "pending_requests": 0,
      "timeouts": 0,
      ...NO_UNFINISHED_JOBS,
    };
    const once = { create_time: [1, 0], wait_time: [1, 0] };
    assert.deepEqual(await reader.collectValues(reportedNames[0]), { ...idle, used: 0, limit: 3 });
    assert.deepEqual(await reader.collectValues(reportedNames[1]), {
      ...idle,
      ...once,
      used: 1,
      limit: 4,
    });
    for (const pool of pools) await pool.close();
  }
});

test("instrumentPool() assigns an unnamed pool one name, which no other meter's pool has", async () => {
  const [first, second] = [createMeter(), createMeter()];
  const pools = [3, 4, 5].map((maxTotal) => createPool({ maxTotal }));
  const getLimits = ({ reader }) =>
    Promise.all([1, 2, 3].map(async (n) => (await reader.collectValues(`pool-${n}`)).limit));
  const stop = instrumentPool(pools[0], first.meter);
  instrumentPool(pools[1], second.meter);
  instrumentPool(pools[0], second.meter);
  assert.deepEqual(await getLimits(first), [3, undefined, undefined]);
  stop();
  instrumentPool(pools[2], first.meter);
  assert.deepEqual([await getLimits(first), await getLimits(second)], [[0, undefined, 5], [
    3,
    4,
    undefined,
  ]]);
  for (const pool of pools) await pool.close();
});

test("instrumentPool() times each lease once, however it ends", async () => {
  const leaseEndings = [
    (pool, object) => pool.returnObject(object),
    (pool, object) => pool.invalidateObject(object),
    (pool, object) => (pool.invalidateAll(), pool.returnObject(object)),
    async (pool, object) => (await pool.evict(), pool.returnObject(object)),
  ];
  for (const end of leaseEndings) {
    const { reader, meter } = createMeter();
    const abandoned = { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 1000 };
    const pool = createPool({ name: "a", abandoned, timeBetweenEvictionRuns: 60_000 });
    await pool.addObject();
    instrumentPool(pool, meter);
    const object = await pool.borrowObject();
    await pool.options.clock.advance(2000);
    await end(pool, object);
    await pool.clear();
    assert.equal(pool.stats.destroyedCount, 1);
    assert.deepEqual((await reader.collectValues("a")).use_time, [1, 2]);
  }
});

test("instrumentPool() distinguishes the leases of one value under two keys", async () => {
  const { reader, meter } = createMeter();
  const clock = new VirtualClock();
  const pool = new GenericKeyedObjectPool(() => ({ create: () => 3 }), { name: "a", clock });
  instrumentPool(pool, meter);
  await pool.borrowObject("early");
  await clock.advance(2000);
  await pool.borrowObject("late");
  await clock.advance(1000);
  await pool.invalidateObject("late", 3);
  assert.deepEqual((await reader.collectValues("a")).use_time, [1, 1]);
  await pool.invalidateObject("early", 3);
  assert.deepEqual((await reader.collectValues("a")).use_time, [2, 4]);
});

test("instrumentPool() sums pools of one name, as while one replaces another", async () => {
  const { reader, meter } = createMeter();
  const [old, next] = [
    createPool({ name: "a", maxTotal: 2 }),
    createPool({ name: "a", maxTotal: 5 }),
  ];
  for (const pool of [old, next]) instrumentPool(pool, meter);
  assert.equal((await reader.collectValues("a")).limit, 7);
  await old.close();
  assert.equal((await reader.collectValues("a")).limit, 5);
});

test("instrumentPool() counts a pool once, however often it is called", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool();
  const stop = instrumentPool(pool, meter);
  assert.equal(instrumentPool(pool, meter), stop);
  stop();
  instrumentPool(pool, meter);
  stop();
  await pool.borrowObject();
  const { used, wait_time } = await reader.collectValues("pool-1");
  assert.deepEqual([used, wait_time], [1, [1, 0]]);
  assert.deepEqual(await reader.collectValues("pool-2"), {});
  await pool.close();
});

test("instrumentPool() counts each borrow that is shed while it reports, once", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool({ name: "a", maxTotal: 1, shedLoad: true });
  await pool.borrowObject();
  async function shedBorrows(count) {
    for (let i = 0; i < count; i++) trackPromise(pool.borrowObject());
    await pool.options.clock.advance(2000);
  }
  const getCounts = async () => {
    const { shed, timeouts } = await reader.collectValues("a");
    return [shed, timeouts];
  };
  await shedBorrows(1);
  instrumentPool(pool, meter);
  assert.deepEqual(await getCounts(), [0, 0]);
  await shedBorrows(2);
  assert.deepEqual([await getCounts(), await getCounts()], [[2, 0], [2, 0]]);
  await shedBorrows(4);
  pool.configure({ shedLoad: false });
  await pool.close();
  assert.deepEqual([await getCounts(), pool.stats.shedCount], [[6, 0], 7]);
});

test("instrumentPool() counts the jobs that did not finish, by outcome", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool({ name: "a" });
  const { clock } = pool.options;
  instrumentPool(pool, meter);
  const getCounts = async () => {
    const { aborted, timeout, lost, failed, succeeded } = await reader.collectValues("a");
    assert.deepEqual([failed, succeeded], [undefined, undefined]);
    return [aborted, timeout, lost];
  };
  await pool.run(() => {});
  await assert.rejects(pool.run(() => assert.fail("Its own error")));
  assert.deepEqual(await getCounts(), [0, 0, 0]);
  const controller = new AbortController();
  for (const options of [{ timeout: 5 }, { signal: controller.signal }, {}]) {
    trackPromise(pool.run(() => new Promise(() => {}), options));
  }
  await clock.advance(5);
  assert.deepEqual([await getCounts(), await getCounts()], [[0, 1, 0], [0, 1, 0]]);
  controller.abort();
  assert.deepEqual(await getCounts(), [1, 1, 0]);
  await Promise.all([pool.drain({ timeout: 5 }), clock.advance(5)]);
  assert.deepEqual(await getCounts(), [1, 1, 1]);
});

test("instrumentPool() times each lease of a shared object", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool({ name: "a", maxLeasesPerObject: 3 });
  instrumentPool(pool, meter);
  const leases = [];
  for (let index = 0; index < 3; index++) {
    leases.push(await pool.lease());
    await pool.options.clock.advance(1000);
  }
  await leases[1].release();
  await pool.invalidateObject(leases[0].value);
  assert.deepEqual((await reader.collectValues("a")).use_time, [3, 3 + 2 + 1]);
});

for (const ending of ["closed", "uninstrumented"]) {
  const endReporting = async (temporality) => {
    const { reader, meter } = createMeter(temporality);
    const pool = createPool({ name: "a" });
    const stop = instrumentPool(pool, meter);
    const object = await pool.borrowObject();
    await pool.addObject();
    const before = await reader.collectValues("a");
    await (ending === "closed" ? pool.close() : stop());
    await pool.returnObject(object);
    return { reader, before };
  };

  test(`instrumentPool() leaves a cumulative reader at 0 for a pool that is ${ending}`, async () => {
    const { reader, before } = await endReporting(AggregationTemporality.CUMULATIVE);
    assert.deepEqual([before.idle, before.used, before.limit], [1, 1, 8]);
    assert.deepEqual(await reader.collectValues("a"), { ...before, idle: 0, used: 0, limit: 0 });
  });

  test(`instrumentPool() stops reporting to a delta reader a pool that is ${ending}`, async () => {
    const { reader } = await endReporting(AggregationTemporality.DELTA);
    assert.equal((await reader.collectValues("a")).used, -1);
    assert.deepEqual(await reader.collectMetrics(), []);
  });
}

test("instrumentPool() reports nothing of a pool that is already closed", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool();
  await pool.close();
  instrumentPool(pool, meter)();
  assert.deepEqual(await reader.collectMetrics(), []);
});

test("instrumentPool() leaves no listener on a pool, and no reference to it", async () => {
  const { reader, meter } = createMeter();
  let listenerCount = 0;
  function instrumentAndStop() {
    const pool = createPool();
    const on = pool.on.bind(pool);
    pool.on = (...args) => {
      const unsubscribe = on(...args);
      listenerCount++;
      return () => (listenerCount--, unsubscribe());
    };
    instrumentPool(pool, meter)();
    return new WeakRef(pool);
  }
  const references = Array.from({ length: 20 }, instrumentAndStop);
  await collectGarbage();
  assert.equal(listenerCount, 0);
  // A conservative collector can find the last one on its stack.
  assert.ok(countLiveReferences(references) <= 1);
  assert.deepEqual(await reader.collectValues("pool-2"), {});
});

test("instrumentPool() keeps nothing of a closed pool if its meter never collects", async () => {
  const references = [];
  const meter = {
    createCounter: (name) => ({
      add: (_, attributes) => name.endsWith("timeouts") && references.push(new WeakRef(attributes)),
    }),
    createHistogram: () => ({}),
    createObservableUpDownCounter: () => ({}),
    addBatchObservableCallback() {},
  };
  for (let tenant = 0; tenant < 20; tenant++) {
    const pool = createPool({ name: `tenant ${tenant}` });
    instrumentPool(pool, meter);
    await pool.close();
  }
  await collectGarbage();
  // A conservative collector can find the last one on its stack.
  assert.ok(countLiveReferences(references) <= 1);
  // This keeps the meter alive until here.
  instrumentPool(createPool(), meter)();
  assert.equal(references.length, 21);
});

test("instrumentPool() throws for invalid arguments", () => {
  const { meter } = createMeter();
  const pool = createPool();
  for (
    const [args, message] of [
      [[undefined, meter], /'pool' must be a GenericObjectPool.* a pg pool's 'objectPool'/],
      [[new StackObjectPool(), meter], /'pool' must be a GenericObjectPool/],
      [[pool], /'meter' must be an OpenTelemetry Meter/],
      [[pool, new MeterProvider()], /such as 'getMeter' returns/],
      [[pool, meter, { name: "" }], /'name' must be a string that is not empty/],
      [[pool, meter, { prefix: "page." }], /'prefix' must be the start of a metric name/],
      [[pool, meter, { tracer: {} }], /'tracer' must be an OpenTelemetry Tracer/],
      [[pool, meter, { poolName: "a" }], /use 'name'/],
    ]
  ) assert.throws(() => instrumentPool(...args), { name: "TypeError", message });
});
