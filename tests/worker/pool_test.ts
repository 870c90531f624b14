import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import { instrumentPool, WorkerPool } from "../../mod.ts";
import { countArrivals, createGate, openGate } from "./fixtures/gate.ts";
import {
  advanceClock,
  createPool,
  getFixtureUrl,
  getOutcome,
  range,
  waitForArrivals,
} from "./fixtures/pools.ts";

const TASKS_URL = getFixtureUrl("tasks");

describe("WorkerPool's options", () => {
  function getDefaults({ options: { maxTotal, jobDefaults } }) {
    return [maxTotal, jobDefaults.abortGracePeriod, jobDefaults.keepOnError];
  }
  const DEFAULTS = [navigator.hardwareConcurrency, 1000, true];

  it("have their own defaults, which 'undefined' restores", () => {
    const pool = new WorkerPool(TASKS_URL, { jobDefaults: { timeout: 50 } });
    assert.deepEqual(getDefaults(pool), DEFAULTS);
    pool.configure({ maxTotal: 99, jobDefaults: { abortGracePeriod: 5, keepOnError: false } });
    assert.deepEqual([...getDefaults(pool), pool.options.jobDefaults.timeout], [99, 5, false, 50]);
    pool.configure({ jobDefaults: { abortGracePeriod: undefined } });
    assert.deepEqual(getDefaults(pool), [99, 1000, false]);
    pool.configure({ maxTotal: undefined, jobDefaults: undefined });
    assert.deepEqual(getDefaults(pool), DEFAULTS);
    assert.notEqual(pool.options.jobDefaults.timeout, 50);
  });

  for (
    const [args, message] of [
      [["./tasks.ts"], /'source' must be an absolute URL, such as new URL/],
      [[TASKS_URL, 4], /'options' must be an object/],
      [[TASKS_URL, { maxTotal: -1 }], /'maxTotal' must be/],
      [[TASKS_URL, { maxTotal: null }], /'maxTotal' must be .* null/],
      [[TASKS_URL, { maxThreads: 4 }], /'maxThreads' is not an option: use 'maxTotal'/],
      [[TASKS_URL, { jobDefaults: { timeuot: 1 } }], /'jobDefaults.timeuot' is not an option/],
      [[TASKS_URL, { resourceLimits: { stackSize: 1 } }], /use 'stackSizeMb'/],
      [[() => {}, { resourceLimits: {} }], /'resourceLimits' needs a URL/],
    ]
  ) {
    it(`are refused with ${message}`, () => assert.throws(() => new WorkerPool(...args), message));
  }

  it("'maxLeasesPerObject' lets that many asynchronous tasks overlap on a thread", async () => {
    await using pool = createPool({ maxTotal: 2, maxLeasesPerObject: 4 });
    const gate = createGate();
    const calls = range(9).map(() => pool.call("wait", [gate]));
    await waitForArrivals(gate, 8);
    assert.deepEqual([pool.numActive, pool.numLeases, pool.numWaiters], [2, 8, 1]);
    assert.equal(countArrivals(gate), 8);
    openGate(gate);
    assert.equal(new Set(await Promise.all(calls)).size, 2);
  });

  it("'maxLeasesPerObject' can exceed the slots of the call table", async () => {
    await using pool = createPool({ maxLeasesPerObject: Infinity });
    const gate = createGate();
    const blocked = pool.call("block", [gate]);
    await waitForArrivals(gate);
    const calls = range(600).map((index) => pool.call("echo", [index]));
    await advanceClock(pool, 0);
    openGate(gate);
    assert.deepEqual(await Promise.all(calls), range(600));
    await blocked;
  });

  it("a timeout on a shared thread retires it, and lets its other calls finish", async () => {
    await using pool = createPool({ maxLeasesPerObject: 2 });
    const [hungGate, gate] = [createGate(), createGate()];
    const hung = getOutcome(pool.call("wait", [hungGate], { timeout: 100 }));
    const healthy = pool.call("wait", [gate]);
    await waitForArrivals(gate);
    await advanceClock(pool, 1100);
    openGate(gate);
    assert.equal(await hung, "JOB_TIMEOUT");
    assert.notEqual(await pool.call("getThreadId"), await healthy);
  });
});

describe("WorkerPool", () => {
  it("preparePool() starts 'minTotal' threads, and the idle limit stops them", async () => {
    await using pool = createPool({ maxTotal: 2, minTotal: 2, minEvictableIdleTime: 1000 });
    await pool.preparePool();
    assert.deepEqual([pool.numIdle, pool.numTotal], [2, 2]);
    pool.configure({ minTotal: 0 });
    await advanceClock(pool, 2000);
    assert.equal(pool.numIdle, 0);
  });

  it("emits a 'job' event with the outcome of each call", async () => {
    await using pool = createPool();
    const outcomes = [];
    pool.on("job", ({ outcome }) => outcomes.push(outcome));
    for (const name of ["echo", "throwValue", "exitThread"]) await getOutcome(pool.call(name, [1]));
    assert.deepEqual(outcomes, ["succeeded", "failed", "lost"]);
  });

  it("is accepted by instrumentPool(), which records one lease for each call", async () => {
    const reader = new class extends MetricReader {}();
    await using pool = createPool();
    instrumentPool(pool, new MeterProvider({ readers: [reader] }).getMeter("test"));
    await Promise.all(range(200).map(() => pool.call("add", [1, 2])));
    const [{ metrics }] = (await reader.collect()).resourceMetrics.scopeMetrics;
    const useTime = metrics.find(({ descriptor }) => descriptor.name.endsWith(".use_time"));
    assert.equal(useTime.dataPoints[0].value.count, 200);
  });

  it("'await using' waits for the queued calls, and stops every thread", async () => {
    const pool = new WorkerPool(TASKS_URL, { maxTotal: 1 });
    const calls = range(3).map((index) => pool.call("echo", [index]));
    await pool[Symbol.asyncDispose]();
    assert.deepEqual([pool.closed, pool.numTotal], [true, 0]);
    assert.deepEqual(await Promise.all(calls), [0, 1, 2]);
    await assert.rejects(pool.call("echo", [1]), { code: "POOL_CLOSED" });
  });

  it("drain() fails the running call at its 'timeout'", async () => {
    await using pool = createPool();
    const gate = createGate();
    const outcomes = range(2).map(() => getOutcome(pool.call("wait", [gate])));
    await waitForArrivals(gate);
    await pool.drain({ timeout: 0 });
    assert.deepEqual(await Promise.all(outcomes), ["OBJECT_LOST", "POOL_CLOSED"]);
  });

  it("prints its name and counts, and not its source", () => {
    const pool = new WorkerPool(TASKS_URL, { name: "images", maxTotal: 2 });
    assert.match(inspect(pool), /^WorkerPool { name: "images", .*maxTotal: 2, .*numWaiters: 0/);
    assert.equal(JSON.parse(JSON.stringify(pool)).name, "images");
    assert.doesNotMatch(inspect(pool), /tasks/);
  });
});
