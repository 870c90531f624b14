import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { it } from "node:test";
import process from "node:process";
import { promisify } from "node:util";
import { RUNTIME } from "../fixtures/subprocess.ts";

const DENO_ARGS = RUNTIME === "deno" ? ["run", "--allow-net=127.0.0.1", "--allow-read"] : [];

function parseNumbers(text, pattern) {
  assert.match(text, pattern);
  return pattern.exec(text).slice(1).map(Number);
}

it("The demo reports consistent counts, and exits by itself", { timeout: 90_000 }, async () => {
  const args = [...DENO_ARGS, "examples/worker_server/demo.ts"];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
  assert.equal(stderr, "");
  const [heading, throughput, crash, hang, overload, shutdown] = stdout.split(/^\d\. /m);
  assert.match(heading, new RegExp(`^${RUNTIME}.* serves http://127.0.0.1:`, "i"));

  assert.match(
    throughput,
    /without the pool: +\d+ a second; [1-9]\d* requests succeeded, 0 failed/,
  );
  assert.match(crash, /call rejected with OBJECT_LOST/);
  assert.match(hang, /call rejected with JOB_TIMEOUT/);
  for (const fault of [crash, hang]) assert.match(fault, /destroyed \(invalidated\).*replacement/s);
  const successCounts = [throughput, crash, hang].flatMap((section) =>
    parseNumbers(
      section,
      /(?:with the pool: .*;|Meanwhile,) ([1-9]\d*) requests succeeded, 0 failed/,
    )
  );

  assert.match(overload, /second 1, shedLoad off: +[1-9]\d* succeeded, .*; +0 rejected/);
  assert.match(overload, /second 5, shedLoad on : +[1-9]\d* succeeded/);
  const [overloadSuccessCount, rejectedCount] = parseNumbers(
    overload,
    /(\d+) succeeded and ([1-9]\d*) were rejected/,
  );

  // Each successful request took one lease, and so did each of the two faulty calls.
  assert.deepEqual(parseNumbers(shutdown, /calls: +(\d+), with 0 wait timeouts and (\d+) shed/), [
    successCounts.reduce((sum, count) => sum + count, overloadSuccessCount + 2),
    rejectedCount,
  ]);
  assert.match(shutdown, /6 created, 6 destroyed \(2 invalidated, 4 closed\)/);
});
