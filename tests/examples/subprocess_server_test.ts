// A child is paused in the middle of a job by SIGSTOP, and resumed by SIGCONT.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { waitUntil } from "../fixtures/wait_until.ts";
import { listOpenFiles, sendSignal } from "./fixtures/processes.ts";
import { awaitResponses, getUnexpectedResponses, Program } from "./fixtures/program.ts";
import { readLines } from "../../examples/lines.ts";

/** The primes from 0, 10, 20 and 30 up to the next ten. */
const EXPECTED = ["2 3 5 7", "11 13 17 19", "23 29", "31 37"]
  .map((primes) => `200 ${primes.replaceAll(" ", "\n")}`);
const ENDLESS_PATH = "/stream?from=0&to=999999999999999";
/** A job fails with whichever it sees first: the exit of its child, or the end of the pipe. */
const OBJECT_LOST_RESPONSE = /^(503 OBJECT_LOST|500 FAILED)$/;

function startServer(env = {}) {
  return Program.start("examples/subprocess_server/server.ts", env);
}

function listChildren(program) {
  return program.processes.filter(({ command }) => command.includes("child.ts"));
}

function startFourRequests(program, path = "/") {
  return EXPECTED.map((_, i) => program.startRequest(`${path}?from=${10 * i}&to=${10 * i + 10}`));
}

async function expectAllServed(program) {
  const rounds = ["/", "/stream", "/", "/stream", "/"].map((path) =>
    startFourRequests(program, path)
  );
  for (const requests of rounds) assert.deepEqual(await awaitResponses(requests), EXPECTED);
}

/** Makes the pool start all four children, and returns them when they are idle. */
function fillPool(program) {
  return waitUntil("four children", async () => {
    await expectAllServed(program);
    await program.waitForStats({ numActive: 0 });
    const children = listChildren(program);
    return children.length === 4 && children;
  });
}

/** Starts one job on each child, which is paused. */
async function startPausedJobs(program, path) {
  const children = await fillPool(program);
  for (const child of children) sendSignal(child, "SIGSTOP");
  const requests = startFourRequests(program, path);
  await program.waitForStats({ numActive: 4 });
  return { children, requests };
}

function resumeChildren(children) {
  for (const child of children) sendSignal(child, "SIGCONT");
}

/** Reads the start of a stream that would never end. */
async function startEndlessStream(program, init) {
  const lines = readLines((await program.fetch(ENDLESS_PATH, init)).body);
  for (const prime of ["2", "3", "5"]) assert.equal((await lines.next()).value, prime);
  return lines;
}

async function expectRecovery(program) {
  await expectAllServed(program);
  await program.expectNoLeak(() => listChildren(program).length);
}

describe("The subprocess server", () => {
  it("fails no request when an idle child is killed", async () => {
    await using program = await startServer();
    const [failing] = await fillPool(program);
    sendSignal(failing, "SIGKILL");
    await program.waitForStats({ numTotal: 3, destroyedCount: 1 });
    await expectRecovery(program);
  });

  it("fails only the job whose child is killed", async () => {
    await using program = await startServer();
    const { children: [failing, ...others], requests } = await startPausedJobs(program);
    sendSignal(failing, "SIGKILL");
    await program.waitForStats({ destroyedCount: 1 });
    resumeChildren(others);
    assert.match(
      getUnexpectedResponses(await awaitResponses(requests), EXPECTED).join(),
      OBJECT_LOST_RESPONSE,
    );
    await expectRecovery(program);
  });

  for (const [path, failure] of [["/", "503 JOB_TIMEOUT"], ["/stream", "NO_RESPONSE"]]) {
    it(`fails only the request for ${path} whose child hangs`, async () => {
      await using program = await startServer();
      const { children: [, ...others], requests } = await startPausedJobs(program, path);
      resumeChildren(others);
      await expectAllServed(program);
      assert.deepEqual(getUnexpectedResponses(await awaitResponses(requests), EXPECTED), [failure]);
      await expectRecovery(program);
    });
  }

  it("errors a stream whose child is killed, so that it does not look complete", async () => {
    await using program = await startServer();
    const lines = await startEndlessStream(program);
    const [failing] = listChildren(program);
    await expectAllServed(program);
    sendSignal(failing, "SIGKILL");
    await assert.rejects(Array.fromAsync(lines), ({ name }) => name !== "TimeoutError");
    await expectRecovery(program);
  });

  it("kills the child of a client that disconnects, so that no other job reads its output", async () => {
    await using program = await startServer();
    const { children, requests: [disconnecting, ...requests] } = await startPausedJobs(program);
    disconnecting.disconnect();
    await program.waitForStats({ destroyedCount: 1, cutShortCount: 1 });
    resumeChildren(children);
    assert.deepEqual(await awaitResponses(requests), EXPECTED.slice(1));
    await expectRecovery(program);
  });

  it("kills the child of a client that disconnects from a stream, and closes its pipes", async () => {
    await using program = await startServer();
    // Bun's pipes to a child are pairs of sockets, like its connections, so count them all.
    const countDescriptors = () => listOpenFiles(program.server).length;
    async function disconnect(abortCount) {
      const client = new AbortController();
      await startEndlessStream(program, { signal: client.signal });
      client.abort();
      await program.waitForStats({ numTotal: 0, cutShortCount: abortCount });
    }
    await disconnect(1);
    const before = countDescriptors();
    for (let count = 2; count <= 6; count++) await disconnect(count);
    await waitUntil("the pipes to close", () => countDescriptors() < before + 5, countDescriptors);
    assert.doesNotMatch(program.process.log, /timeout/i);
    await expectRecovery(program);
  });

  it("finishes the running streams and the queued jobs at shutdown", async () => {
    await using program = await startServer();
    const { children, requests } = await startPausedJobs(program, "/stream");
    const queued = startFourRequests(program);
    await program.waitForStats({ numWaiters: 4 });
    await program.beginShutdown();
    resumeChildren(children);
    assert.deepEqual(await awaitResponses([...requests, ...queued]), [...EXPECTED, ...EXPECTED]);
    await program.expectCleanExit();
  });

  it("finishes the running jobs if its whole process group receives SIGINT", async () => {
    await using program = await startServer();
    const { children, requests } = await startPausedJobs(program);
    const { group } = program.server;
    for (const member of program.processes) {
      if (member.group === group) sendSignal(member, "SIGINT");
    }
    await program.process.waitForOutput(/^Stopping$/m);
    resumeChildren(children);
    assert.deepEqual(await awaitResponses(requests), EXPECTED);
    await program.expectCleanExit();
  });

  it("aborts the jobs that exceed the shutdown timeout, and leaves no child", async () => {
    await using program = await startServer({ SHUTDOWN_TIMEOUT: "100" });
    const { requests } = await startPausedJobs(program);
    await program.beginShutdown();
    assert.deepEqual(await awaitResponses(requests), Array(4).fill("503 OBJECT_LOST"));
    await program.expectCleanExit();
  });

  it("rejects a range that contains a line break", async () => {
    await using program = await startServer();
    assert.match(await program.request("/?from=0&to=10%0A10+20"), /^400 /);
    await expectRecovery(program);
  });
});
