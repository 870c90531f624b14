import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createFakePool } from "./fixtures/fake_pg.ts";

/** Creates a pool with `idleCount` clients that are due for a health check. */
async function createIdlePool(idleCount, options) {
  const fixture = createFakePool({ connectionTimeoutMillis: 2_000 }, options);
  const { pool, backends, advanceTime } = fixture;
  await Promise.all(Array.from({ length: idleCount }, () => pool.query("A")));
  await advanceTime(1_000);
  const initialBackends = [...backends];
  return {
    ...fixture,
    initialBackends,
    countClosed: () => initialBackends.filter(({ destroyed }) => destroyed).length,
    sendQueries: (count) =>
      Promise.all(
        Array.from({ length: count }, () => pool.query("B").then(() => "served", String)),
      ),
    async advanceInSteps(duration) {
      for (let elapsed = 0; elapsed < duration; elapsed += 50) await advanceTime(50);
    },
  };
}

describe("idle pg clients that are unresponsive", () => {
  for (const [idleCount, callerCount] of [[10, 1], [10, 9], [10, 10], [10, 30], [3, 1], [1, 1]]) {
    const served = Array(callerCount).fill("served");
    const scenario = `${idleCount} clients and ${callerCount} callers`;

    for (const areLoginsSlow of [false, true]) {
      // A caller for whom there is no client, and no login either, times out on any pool.
      const clientCount = idleCount === 10 && areLoginsSlow ? 9 : idleCount;
      if (callerCount > clientCount) continue;
      it(`are reused if ${areLoginsSlow ? "logins" : "new connections"} are slow too: ${scenario}`, async () => {
        const { server, backends, countClosed, sendQueries, advanceInSteps } = await createIdlePool(
          idleCount,
        );
        Object.assign(server, { isBusy: true, isUnresponsive: areLoginsSlow });
        const outcomes = sendQueries(callerCount);
        await advanceInSteps(3_000);
        Object.assign(server, { isBusy: false, isUnresponsive: false });
        for (const backend of backends) backend.flushResponses();
        assert.deepEqual(await outcomes, served);
        await advanceInSteps(2_000);
        assert.equal(countClosed(), idleCount === 10 ? 1 : 0);
      });
    }

    it(`are closed and never reused if the probe gets a response: ${scenario}`, async () => {
      const { initialBackends, sendQueries, advanceInSteps } = await createIdlePool(idleCount);
      for (const backend of initialBackends) backend.holdResponses();
      const outcomes = sendQueries(callerCount);
      await advanceInSteps(2_000);
      assert.deepEqual(await outcomes, served);
      for (const { queries, destroyed } of initialBackends) {
        assert.deepEqual(queries, destroyed ? ["A", ""] : ["A"]);
      }
    });
  }

  it("are not reused if PostgreSQL rejects the probe's login", async () => {
    const { server, initialBackends, sendQueries, advanceInSteps } = await createIdlePool(3);
    for (const backend of initialBackends) backend.holdResponses();
    server.loginError = ["53300", "too many clients"];
    const outcomes = sendQueries(3);
    await advanceInSteps(2_000);
    assert.equal((await outcomes).includes("served"), false);
    assert.deepEqual(initialBackends.map(({ queries }) => queries.at(-1)), ["", "", ""]);
  });

  it("are reused if a pooler rejects the probe for max_client_conn, as it may be busy too", async () => {
    const { server, backends, countClosed, sendQueries, advanceInSteps } = await createIdlePool(3);
    server.isBusy = true;
    server.loginError = ["08P01", "no more connections allowed (max_client_conn)"];
    const outcomes = sendQueries(3);
    await advanceInSteps(3_000);
    server.isBusy = false;
    for (const backend of backends) backend.flushResponses();
    assert.deepEqual([await outcomes, countClosed()], [Array(3).fill("served"), 0]);
  });

  it("are not reused if no probe can start", async () => {
    let createCount = 0;
    const wrapFactory = (factory) => ({
      create: (context) => createCount++ === 0 ? factory.create(context) : new Promise(() => {}),
      validate: (client) => factory.validate(client),
      destroy: (...args) => factory.destroy(...args),
    });
    const { initialBackends, countClosed, sendQueries, advanceInSteps } = await createIdlePool(1, {
      wrapFactory,
    });
    initialBackends[0].holdResponses();
    const outcomes = sendQueries(1);
    await advanceInSteps(2_000);
    assert.match((await outcomes)[0], /timeout/);
    assert.equal(countClosed(), 1);
  });

  it("are closed during their leases if a slow probe then gets a response", async () => {
    const { server, backends, initialBackends, sendQueries, advanceInSteps } = await createIdlePool(
      1,
    );
    initialBackends[0].holdResponses();
    server.isUnresponsive = true;
    const outcomes = sendQueries(1);
    await advanceInSteps(1_500);
    backends[1].flushResponses();
    await advanceInSteps(200);
    assert.match((await outcomes)[0], /Connection terminated/);
  });
});

describe("the health check of an idle pg client", () => {
  it("passes if the response is an error", async () => {
    const { pool, server, countClosed } = await createIdlePool(1);
    server.failsQueries = true;
    await pool.connect();
    assert.deepEqual([countClosed(), pool.totalCount], [0, 1]);
  });

  it("allows for a round trip, however short maxWait is", async () => {
    const { initialBackends, countClosed, sendQueries, advanceInSteps } = await createIdlePool(1, {
      maxWait: 100,
      maxTotal: 1,
    });
    initialBackends[0].holdResponses();
    const outcomes = sendQueries(1);
    await advanceInSteps(50);
    initialBackends[0].flushResponses();
    assert.deepEqual([await outcomes, countClosed()], [["served"], 0]);
  });

  it("fails if the server disconnects after an error", async () => {
    const { initialBackends, backends, sendQueries, advanceInSteps } = await createIdlePool(1);
    initialBackends[0].holdResponses();
    initialBackends[0].kill();
    const outcomes = sendQueries(1);
    initialBackends[0].flushResponses();
    await advanceInSteps(50);
    assert.deepEqual([await outcomes, backends[1].queries], [["served"], ["B"]]);
  });

  it("bypasses client.query, which tracers patch", async () => {
    const { pool, backends, advanceTime } = createFakePool();
    const client = await pool.connect();
    client.query = assert.fail;
    client.release();
    await advanceTime(1_000);
    assert.equal(await pool.connect(), client);
    assert.deepEqual(backends[0].queries, [""]);
  });
});
