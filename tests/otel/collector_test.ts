// instrumentPool with a collector: on Deno's built-in OpenTelemetry, and elsewhere on the SDK.
import assert from "node:assert/strict";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { runModule } from "../fixtures/app.ts";
import { Sandbox } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";
import { startCollector } from "./fixtures/collector.ts";

const PREFIX = "db.client.connection";

const EXPECTED_POINTS = {
  [`shop ${PREFIX}.limit summed`]: 7,
  [`billing ${PREFIX}.limit invoices`]: 5,
  [`shop ${PREFIX}.count orders used`]: 0,
  [`shop ${PREFIX}.timeouts orders`]: 0,
  [`shop ${PREFIX}.wait_time orders`]: 4,
  [`shop ${PREFIX}.use_time orders`]: 4,
  [`shop ${PREFIX}.jobs_cut_short orders aborted`]: 1,
  [`shop ${PREFIX}.jobs_cut_short orders timeout`]: 1,
  [`shop ${PREFIX}.jobs_cut_short orders lost`]: 0,
  "shop thread.count workers idle": 1,
  "shop thread.use_time workers": 1,
};

test("a collector receives the metrics, and a span for each wait under its request", async () => {
  using collector = await startCollector();
  await using sandbox = new Sandbox();
  const child = runModule(sandbox, "tests/otel/fixtures/program.ts", {
    OTEL_DENO: String("Deno" in globalThis),
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_METRIC_EXPORT_INTERVAL: "200",
    OTEL_BSP_SCHEDULE_DELAY: "100",
  });
  await child.waitForOutput(/done/);

  const { points, spans } = collector;
  const getPoints = () =>
    Object.fromEntries(Object.keys(EXPECTED_POINTS).map((id) => [id, points.get(id)?.value]));
  await waitUntil("the metrics", () => isDeepStrictEqual(getPoints(), EXPECTED_POINTS), getPoints);
  assert.equal(points.get(`shop ${PREFIX}.wait_time orders`).explicitBounds[0], 0.0001);

  const findSpan = (name) => spans.find((span) => span.name === name);
  const expectedNames = [
    "served at once",
    "waiting",
    "worker",
    `${PREFIX}.create`,
    "thread.create",
  ];
  await waitUntil("the spans", () => expectedNames.every(findSpan), () => spans);
  const listChildren = (name) =>
    spans.filter((span) => span.parentSpanId === findSpan(name).spanId);
  await waitUntil(
    "the waits",
    () => listChildren("waiting")[0] && listChildren("worker")[0],
    () => spans,
  );
  assert.deepEqual(
    expectedNames.map((name) => listChildren(name).map((span) => span.name)),
    [[], [`${PREFIX}.wait`], ["thread.wait"], [], []],
  );
  const [wait] = listChildren("waiting");
  assert.equal(wait.attributes[`${PREFIX}.pool.name`], "orders");
  assert.ok(BigInt(wait.endTimeUnixNano) - BigInt(wait.startTimeUnixNano) >= 40_000_000n);
  assert.ok(!findSpan("thread.create").parentSpanId);
  await child.stop("SIGKILL");
});
