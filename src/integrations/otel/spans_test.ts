import { SpanStatusCode } from "@opentelemetry/api";
import {
  InMemorySpanExporter,
  SimpleSpanProcessor,
  TracerProvider,
} from "@opentelemetry/sdk-trace";
import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../../testkit/virtual_clock.ts";
import { trackPromise } from "../../../tests/fixtures/pools.ts";
import { GenericKeyedObjectPool } from "../../generic/generic_keyed_object_pool.ts";
import { createMeter, createPool, PREFIX } from "./fixtures/meter.ts";
import { instrumentPool } from "./instrument_pool.ts";

/** Instruments `pool` twice, which must not duplicate a span. */
function tracePool(pool) {
  const exporter = new InMemorySpanExporter();
  const provider = new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter })] });
  const { meter } = createMeter();
  const options = { name: "a", tracer: provider.getTracer("test") };
  instrumentPool(pool, meter, options);
  const stop = instrumentPool(pool, meter, options);
  /**
   * Returns each new span as its operation, its milliseconds, its error type and whether it failed.
   */
  function takeSpans() {
    const spans = exporter.getFinishedSpans();
    exporter.reset();
    return spans.map(({ name, duration: [seconds, nanoseconds], attributes, status }) => {
      const { "error.type": errorType, ...others } = attributes;
      assert.deepEqual(others, { [`${PREFIX}.pool.name`]: "a" });
      const duration = Math.round(seconds * 1e3 + nanoseconds / 1e6);
      const failure = errorType ? [errorType, status.code === SpanStatusCode.ERROR] : [];
      return [name.slice(PREFIX.length + 1), duration, ...failure];
    });
  }
  return { takeSpans, stop };
}

test("instrumentPool() records a span for a wait, and none for a borrow served at once", async () => {
  const pool = createPool({ maxTotal: 1 });
  const { takeSpans, stop } = tracePool(pool);
  await pool.addObject();
  assert.deepEqual(takeSpans(), [["create", 0]]);
  const object = await pool.borrowObject();
  assert.deepEqual(takeSpans(), []);
  const waiter = pool.borrowObject();
  await pool.options.clock.advance(40);
  await Promise.all([pool.returnObject(object), waiter]);
  assert.deepEqual(takeSpans(), [["wait", 40]]);
  stop();
  await Promise.all([pool.borrowObject(), pool.invalidateObject(object)]);
  assert.deepEqual(takeSpans(), []);
});

test("instrumentPool() marks a wait that timed out as an error, but not one that was aborted", async () => {
  const pool = createPool({ maxTotal: 1 });
  await pool.borrowObject();
  const { takeSpans } = tracePool(pool);
  const controller = new AbortController();
  trackPromise(pool.borrowObject({ maxWait: 10 }));
  trackPromise(pool.borrowObject({ signal: controller.signal }));
  await pool.options.clock.advance(25);
  controller.abort();
  await pool.options.clock.advance(0);
  assert.deepEqual(takeSpans(), [
    ["wait", 10, "BorrowTimeoutError", true],
    ["wait", 25, "AbortError", false],
  ]);
});

test("instrumentPool() records a failed create and its wait, without the key", async () => {
  const clock = new VirtualClock();
  const create = () =>
    new Promise((_, reject) => clock.schedule(() => reject(new RangeError("no")), 30, true));
  const pool = new GenericKeyedObjectPool(() => ({ create }), { clock });
  const { takeSpans } = tracePool(pool);
  await Promise.all([assert.rejects(pool.borrowObject("secret")), clock.advance(30)]);
  assert.deepEqual(takeSpans().sort(), [
    ["create", 30, "RangeError", true],
    ["wait", 30, "RangeError", true],
  ]);
});
