import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Gate } from "./fixtures/gate.ts";
import { awaitResponses, Program } from "./fixtures/program.ts";

const PRIMES = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];
const getExpectedResponse = (limit) => `200 ${PRIMES.filter((prime) => prime < limit).length}`;

async function startServer(env = {}) {
  const stack = new AsyncDisposableStack();
  const gate = stack.use(await Gate.create());
  const program = stack.use(
    await Program.start("tests/examples/fixtures/worker_server/main.ts", {
      GATE: gate.url,
      ...env,
    }),
  );
  const countLogLines = (line) => program.process.log.split(line).length - 1;
  const countWorkers = () => countLogLines("Worker started") - countLogLines("Worker terminated");

  /** Starts a request for each of these odd numbers, and waits until all are at the gate. */
  async function startGatedRequests(...limits) {
    const requests = limits.map((limit) => program.startRequest(`/?below=${limit}`));
    for (const limit of limits) await gate.waitForRequest(limit);
    return requests;
  }

  async function expectAllServed() {
    const limits = Array.from({ length: 20 }, (_, index) => 2 * index);
    const responses = await Promise.all(limits.map((limit) => program.request(`/?below=${limit}`)));
    assert.deepEqual(responses, limits.map(getExpectedResponse));
  }

  async function expectRecovery() {
    await expectAllServed();
    await program.expectNoLeak(() => countWorkers());
  }

  return {
    program,
    gate,
    startGatedRequests,
    expectAllServed,
    countWorkers,
    expectRecovery,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

describe("The worker server", () => {
  it("fails no request when an idle thread crashes", async () => {
    await using server = await startServer();
    const { program, gate } = server;
    const [request] = await server.startGatedRequests(9);
    await gate.reply(9, "return, then request again");
    assert.equal(await request.response, getExpectedResponse(9));
    await gate.reply("idle", "throw");
    await program.waitForStats({ numTotal: 0, destroyedCount: 1 });
    await server.expectRecovery();
  });

  for (
    const [command, expectedResponse, destroyedCount] of [
      ["throw", "500 FAILED", 0],
      ["crash", "503 OBJECT_LOST", 1],
      ["exit", "503 OBJECT_LOST", 1],
      ["spin", "503 JOB_TIMEOUT", 1],
    ]
  ) {
    it(`fails only the request whose task gets the command "${command}"`, async () => {
      await using server = await startServer();
      const [faulty, healthy] = await server.startGatedRequests(9, 15);
      await server.gate.reply(9, command);
      await server.gate.reply(15, "return");
      assert.equal(await healthy.response, getExpectedResponse(15));
      await server.expectAllServed();
      assert.equal(await faulty.response, expectedResponse);
      await server.program.waitForStats({ destroyedCount, cutShortCount: destroyedCount });
      await server.expectRecovery();
    });
  }

  it("sends no other client the result of an aborted request", async () => {
    await using server = await startServer();
    const { program, gate } = server;
    const [aborted] = await server.startGatedRequests(9);
    aborted.disconnect();
    await program.waitForStats({ numTotal: 0, cutShortCount: 1 });
    assert.doesNotMatch(program.process.log, /timeout/i);
    const [next] = await server.startGatedRequests(15);
    await gate.reply(9, "return");
    await gate.reply(15, "return");
    assert.equal(await next.response, getExpectedResponse(15));
    await server.expectRecovery();
  });

  it("finishes the running calls at shutdown", async () => {
    await using server = await startServer();
    const requests = await server.startGatedRequests(9, 15);
    await server.program.beginShutdown();
    for (const limit of [9, 15]) await server.gate.reply(limit, "return");
    assert.deepEqual(await awaitResponses(requests), [9, 15].map(getExpectedResponse));
    await server.program.expectCleanExit();
    assert.equal(server.countWorkers(), 0);
  });

  it("fails a call that exceeds the shutdown timeout, and exits though its thread spins", async () => {
    await using server = await startServer({ SHUTDOWN_TIMEOUT: "100" });
    const [request] = await server.startGatedRequests(9);
    await server.gate.reply(9, "spin");
    await server.program.beginShutdown();
    assert.equal(await request.response, "503 OBJECT_LOST");
    await server.program.expectCleanExit();
    assert.equal(server.countWorkers(), 0);
  });
});
