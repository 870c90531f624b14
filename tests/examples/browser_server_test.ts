// A page is blocked by a script that it loads from the test's gate.
import assert from "node:assert/strict";
import { resolve } from "node:path";
import { describe, it } from "node:test";
import { TIMEOUT_MS, waitUntil } from "../fixtures/wait_until.ts";
import { Gate } from "./fixtures/gate.ts";
import { sendSignal } from "./fixtures/processes.ts";
import { awaitResponses, getUnexpectedResponses, Program } from "./fixtures/program.ts";

const SERVER = "tests/examples/fixtures/browser_server/main.ts";
const DEFAULT_ENV = {
  CHROMIUM: resolve("tests/examples/fixtures/browser_server/chromium.sh"),
  // Unless a test waits for the timeout, no page reaches it, however slow the machine is.
  PAGE_TIMEOUT: `${TIMEOUT_MS}`,
};
const SHORT_TIMEOUT_ENV = { PAGE_TIMEOUT: "10000" };
/** A job fails with whichever it sees first: the pool's revocation, or Playwright's error. */
const OBJECT_LOST_RESPONSE = /^(503 OBJECT_LOST|500 FAILED)$/;

const getExpected = (names) => names.map((name) => `200 ${name}`);

async function startServer(env = {}) {
  const stack = new AsyncDisposableStack();
  const gate = stack.use(await Gate.create());
  const program = stack.use(await Program.start(SERVER, { ...DEFAULT_ENV, ...env }));
  const render = (body) => program.startRequest("/", { method: "POST", body });

  /** Lists the main process of each browser, which leads the process group of its helpers. */
  function listBrowsers() {
    return program.processes.filter(({ pid, group, command }) =>
      pid === group && command.includes("--remote-debugging-pipe")
    );
  }

  /** Opens a blocked page for each name, sequentially, so that the browsers alternate. */
  async function openPages(...names) {
    const requests = [];
    for (const name of names) {
      requests.push(render(`${name}<script src="${gate.url}/${name}"></script>`));
      await gate.waitForRequest(name);
    }
    return requests;
  }

  async function unblockPages(...names) {
    for (const name of names) await gate.reply(name, "");
  }

  async function expectRecovery() {
    // A reused page would show the previous name too.
    const toHtml = (name) => `<script>document.write(window.name += "${name}")</script>`;
    const names = ["x", "y", "z"];
    assert.deepEqual(await awaitResponses(names.map(toHtml).map(render)), getExpected(names));
    await program.waitForStats({ numLeases: 0, numIdle: 2 });
    await program.expectNoLeak(() => listBrowsers().length);
  }

  const helpers = { render, listBrowsers, openPages, unblockPages, expectRecovery };
  return { program, gate, ...helpers, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

describe("The browser server", () => {
  it("has several pages in each browser, and fails only those of a killed one", async () => {
    await using context = await startServer();
    const names = ["a", "b", "c", "d"];
    const requests = await context.openPages(...names);
    await context.program.waitForStats({ numActive: 2, numLeases: 4 });
    sendSignal(context.listBrowsers()[0], "SIGKILL");
    await context.program.waitForStats({ numLeases: 2 });
    await context.unblockPages(...names);
    const failures = getUnexpectedResponses(await awaitResponses(requests), getExpected(names));
    assert.equal(failures.length, 2);
    for (const failure of failures) assert.match(failure, OBJECT_LOST_RESPONSE);
    await context.expectRecovery();
  });

  it("fails no request when an idle browser is killed", async () => {
    await using context = await startServer();
    sendSignal(context.listBrowsers()[0], "SIGKILL");
    await context.program.waitForStats({ destroyedCount: 1 });
    await context.expectRecovery();
  });

  it("fails only a page that crashes or whose client disconnects, and keeps the browsers", async () => {
    await using context = await startServer();
    const { program } = context;
    const requests = await context.openPages("a", "b");
    const [{ group }] = context.listBrowsers();
    for (const helper of program.processes) {
      if (helper.group === group && helper.command.includes("--type=renderer")) {
        sendSignal(helper, "SIGKILL");
      }
    }
    await program.waitForStats({ numLeases: 1 });
    const [disconnecting] = await context.openPages("c");
    disconnecting.disconnect();
    await program.waitForStats({ numLeases: 1, cutShortCount: 1 });
    await context.unblockPages("a", "b");
    const failures = getUnexpectedResponses(
      await awaitResponses(requests),
      getExpected(["a", "b"]),
    );
    assert.match(failures.join(), OBJECT_LOST_RESPONSE);
    await program.waitForStats({ numLeases: 0, createdCount: 2, destroyedCount: 0 });
    await context.expectRecovery();
  });

  it("fails only a page with an endless loop, and keeps the browsers", async () => {
    await using context = await startServer(SHORT_TIMEOUT_ENV);
    const [failing, ...requests] = await context.openPages("a", "b", "c");
    await context.gate.reply("a", "for (;;);");
    await context.unblockPages("b", "c");
    assert.deepEqual(await awaitResponses(requests), getExpected(["b", "c"]));
    assert.equal(await failing.response, "503 JOB_TIMEOUT");
    await context.program.waitForStats({ numLeases: 0, numIdle: 2, destroyedCount: 0 });
    await context.expectRecovery();
  });

  it("fails only the requests of an unresponsive browser, and replaces it", async () => {
    await using context = await startServer(SHORT_TIMEOUT_ENV);
    const blocked = await context.openPages("a", "b");
    const [stopped] = context.listBrowsers();
    sendSignal(stopped, "SIGSTOP");
    await context.unblockPages("a", "b");
    await context.program.waitForStats({ numLeases: 1 });
    // The other browser is idle for each of these, so none goes to the stopped one.
    for (const name of ["c", "d", "e"]) {
      assert.equal(await context.render(name).response, `200 ${name}`);
    }
    const failures = getUnexpectedResponses(await awaitResponses(blocked), getExpected(["a", "b"]));
    assert.deepEqual(failures, ["503 JOB_TIMEOUT"]);
    await waitUntil(
      "the browser to exit",
      () => context.listBrowsers().every(({ pid }) => pid !== stopped.pid),
    );
    await context.expectRecovery();
  });

  it("closes a retired browser only after its last page", async () => {
    await using context = await startServer();
    const { program } = context;
    const oldPids = context.listBrowsers().map(({ pid }) => pid);
    const countOld = () => context.listBrowsers().filter(({ pid }) => oldPids.includes(pid)).length;
    const [request] = await context.openPages("a");
    program.process.sendSignal("SIGUSR2");
    await waitUntil("the browser with no page to exit", () => countOld() < 2);
    await program.waitForStats({ createdCount: 3 });
    assert.equal(countOld(), 1);
    await context.unblockPages("a");
    assert.equal(await request.response, "200 a");
    await waitUntil("the other browser to exit", () => countOld() === 0);
    await context.expectRecovery();
  });

  it("finishes the open pages at shutdown", async () => {
    await using context = await startServer();
    const requests = await context.openPages("a", "b");
    await context.program.beginShutdown();
    await context.unblockPages("a", "b");
    assert.deepEqual(await awaitResponses(requests), getExpected(["a", "b"]));
    await context.program.expectCleanExit();
  });

  it("aborts the pages that exceed the shutdown timeout, and leaves no stopped browser", async () => {
    await using context = await startServer({ ...SHORT_TIMEOUT_ENV, SHUTDOWN_TIMEOUT: "100" });
    const requests = await context.openPages("a", "b");
    sendSignal(context.listBrowsers()[0], "SIGSTOP");
    await context.program.beginShutdown();
    assert.deepEqual(await awaitResponses(requests), Array(2).fill("503 OBJECT_LOST"));
    await context.program.expectCleanExit();
  });
});
