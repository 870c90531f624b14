import assert from "node:assert/strict";
import { it } from "node:test";
import { serve, stopAndDrain } from "../../examples/serve.ts";
import { handleRequest, pool } from "../../examples/worker_server/server.ts";

it("The worker server's shutdown lets a running request make another call", async () => {
  const [firstCall, resumption] = [Promise.withResolvers(), Promise.withResolvers()];
  const server = serve(async (request) => {
    await handleRequest(request);
    firstCall.resolve();
    await resumption.promise;
    return handleRequest(request);
  }, 0);
  const response = fetch(`http://127.0.0.1:${server.port}/?below=100`);
  await firstCall.promise;
  const shutdown = stopAndDrain(server, pool, 60_000);
  setTimeout(resumption.resolve);
  assert.equal(await (await response).text(), "25");
  await shutdown;
  assert.deepEqual([pool.closed, pool.stats.destroyedCount], [true, 1]);
});

it("The worker server's shutdown ends if the server never stops", async () => {
  let stopCount = 0;
  await stopAndDrain({ stop: () => new Promise(() => stopCount++) }, pool, 1);
  assert.deepEqual([stopCount, pool.closed], [1, true]);
});
