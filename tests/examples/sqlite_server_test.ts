// A job is blocked by an upload that has not ended. A database handle is in the server's own
// process and cannot be killed, so the tests corrupt its file.
import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { describe, it } from "node:test";
import { listOpenFiles } from "./fixtures/processes.ts";
import { awaitResponses, Program } from "./fixtures/program.ts";

const SERVER = "examples/sqlite_server/server.ts";
const BUSY_TENANTS = ["a", "b", "c", "d"];

function startServer(env = {}) {
  return Program.start(SERVER, { DATA_DIRECTORY: "tenants", ...env });
}

function countFiles(program) {
  return listOpenFiles(program.server).filter((path) => /\/tenants\/\w+\.db$/.test(path)).length;
}

/** Sends one line, and leaves the upload open until `end`. */
function startUpload(program, tenant, line) {
  let controller;
  const body = new ReadableStream({ start: (value) => void (controller = value) });
  controller.enqueue(new TextEncoder().encode(`${line}\n`));
  const request = program.startRequest(`/?tenant=${tenant}`, {
    method: "POST",
    body,
    duplex: "half",
  });
  return { ...request, end: () => controller.close() };
}

function postNotes(program, tenant, body) {
  return program.request(`/?tenant=${tenant}`, { method: "POST", body });
}

async function assertNotes(program, tenant, notes) {
  const rows = JSON.stringify(notes.map((text) => ({ text })));
  assert.equal(await program.request(`/?tenant=${tenant}`), `200 ${rows}`);
}

async function expectRecovery(program) {
  await Promise.all(Array.from({ length: 8 }, async (_, i) => {
    assert.equal(await postNotes(program, `t${i}`, `note ${i}`), "204");
    await assertNotes(program, `t${i}`, [`note ${i}`]);
    assert.ok(countFiles(program) <= 4);
  }));
  await program.expectNoLeak(() => countFiles(program));
}

describe("The SQLite server", () => {
  it("serves a quiet tenant ahead of the queues of busy ones", async () => {
    await using program = await startServer();
    const rounds = [];
    for (let round = 0; round < 5; round++) {
      rounds.push(BUSY_TENANTS.map((tenant) => startUpload(program, tenant, `${tenant}${round}`)));
      await program.waitForStats({ numActive: 4, numWaiters: 4 * round });
    }
    assert.equal(countFiles(program), 4);
    const quiet = postNotes(program, "quiet", "note");
    await program.waitForStats({ numWaiters: 17 });

    // The quiet tenant is served before the busy ones have finished their queues.
    for (const { end } of rounds.slice(0, 2).flat()) end();
    assert.equal(await quiet, "204");
    for (const { end } of rounds.slice(2).flat()) end();
    assert.deepEqual(await awaitResponses(rounds.flat()), Array(20).fill("204"));
    for (const tenant of BUSY_TENANTS) {
      await assertNotes(program, tenant, rounds.map((_, round) => `${tenant}${round}`));
    }
    await expectRecovery(program);
  });

  it("fails only the tenant whose file is corrupt, whether it is open or closed", async () => {
    await using program = await startServer();
    const corruptFile = (tenant) =>
      writeFileSync(`${program.directory}/tenants/${tenant}.db`, "x".repeat(9999));
    mkdirSync(`${program.directory}/tenants`);
    assert.equal(await postNotes(program, "idle", "note"), "204");
    for (const tenant of ["idle", "closed"]) {
      corruptFile(tenant);
      assert.equal(await program.request(`/?tenant=${tenant}`), "500 FAILED");
    }
    await program.waitForStats({ numTotal: 0 });
    assert.equal(countFiles(program), 0);
    await expectRecovery(program);
  });

  it("rolls back an upload that hangs, and fails no other", async () => {
    await using program = await startServer();
    const failing = startUpload(program, "a", "lost");
    await program.waitForStats({ numActive: 1 });
    const next = postNotes(program, "a", "kept");
    assert.equal(await postNotes(program, "b", "note"), "204");
    assert.equal(await next, "204");
    // A client may not read the response until its upload has ended.
    await program.process.waitForOutput(/more than its 'timeout'/);
    failing.disconnect();
    await assertNotes(program, "a", ["kept"]);
    await expectRecovery(program);
  });

  it("rolls back the upload of a client that disconnects", async () => {
    await using program = await startServer();
    const [disconnecting, other] = [
      startUpload(program, "a", "lost"),
      startUpload(program, "b", "kept"),
    ];
    await program.waitForStats({ numActive: 2 });
    disconnecting.disconnect();
    await program.waitForStats({ destroyedCount: 1 });
    other.end();
    assert.equal(await other.response, "204");
    assert.equal(await postNotes(program, "a", "kept"), "204");
    for (const tenant of ["a", "b"]) await assertNotes(program, tenant, ["kept"]);
    await expectRecovery(program);
  });

  for (const [ends, notes] of [[true, ["note"]], [false, []]]) {
    const title = ends ? "commits an upload that ends within" : "rolls back an upload that exceeds";
    it(`${title} the shutdown timeout`, async () => {
      await using program = await startServer(ends ? {} : { SHUTDOWN_TIMEOUT: "100" });
      const request = startUpload(program, "a", "note");
      await program.waitForStats({ numActive: 1 });
      await program.beginShutdown();
      if (ends) request.end();
      await program.expectCleanExit();
      assert.match(await request.response, ends ? /^204$/ : /^(503 OBJECT_LOST|NO_RESPONSE)$/);

      await using next = await startServer({ DATA_DIRECTORY: `${program.directory}/tenants` });
      await assertNotes(next, "a", notes);
    });
  }

  it("rejects a tenant name that is a path", async () => {
    await using program = await startServer();
    assert.match(await program.request("/?tenant=../a"), /^400 /);
    await expectRecovery(program);
  });
});
