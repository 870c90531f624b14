import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  FAILURE,
  flushMicrotasks,
  recordErrors,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { Emitter } from "./emitter.ts";

const reject = () => Promise.reject(FAILURE);

function setUp() {
  return { events: new Emitter(["borrow", "error"]), calls: [] };
}

describe("Emitter", () => {
  it("calls the listeners of an event in order, and no others", () => {
    const { events, calls } = setUp();
    events.on("borrow", (payload) => calls.push(`first ${payload}`));
    events.on("error", () => calls.push("error"));
    events.on("borrow", (payload) => calls.push(`second ${payload}`));
    events.emit("borrow", 7);
    assert.deepEqual(calls, ["first 7", "second 7"]);
  });

  it("removes only its own subscription, however often that is called", () => {
    const { events, calls } = setUp();
    const listener = (payload) => calls.push(payload);
    const unsubscribe = events.on("borrow", listener);
    events.on("borrow", listener);
    unsubscribe();
    unsubscribe();
    events.emit("borrow", 7);
    assert.deepEqual(calls, [7]);
  });

  it("sets hasFrequentListeners only for a frequent event", () => {
    const events = new Emitter(["borrow", "close", "error"], ["borrow"]);
    events.on("close", () => {});
    assert.equal(events.hasFrequentListeners, false);
    events.on("borrow", () => {});
    assert.equal(events.hasFrequentListeners, true);
  });

  it("sets hasFrequentListeners while there is a listener", () => {
    const { events } = setUp();
    const seen = [events.hasFrequentListeners];
    const unsubscribers = [events.on("borrow", throwFailure), events.on("error", throwFailure)];
    for (const unsubscribe of [...unsubscribers, unsubscribers[0]]) {
      unsubscribe();
      seen.push(events.hasFrequentListeners);
    }
    assert.deepEqual(seen, [false, true, false, false]);
  });

  it("applies a listener's unsubscribe and subscribe from the next event", () => {
    const { events, calls } = setUp();
    const unsubscribe = events.on("borrow", (payload) => {
      calls.push(`once ${payload}`);
      unsubscribe();
      events.on("borrow", (later) => calls.push(`new ${later}`));
    });
    events.on("borrow", (payload) => calls.push(`old ${payload}`));
    events.emit("borrow", 1);
    events.emit("borrow", 2);
    assert.deepEqual(calls, ["once 1", "old 1", "old 2", "new 2"]);
  });

  it("emits a listener's throw or rejection as 'error', and calls the next listener", async () => {
    const { events, calls } = setUp();
    const errors = recordErrors(events);
    for (const listener of [throwFailure, reject, (it) => calls.push(it)]) {
      events.on("borrow", listener);
    }
    events.emit("borrow", 7);
    await flushMicrotasks();
    assert.deepEqual([calls, errors], [[7], [{ error: FAILURE }, { error: FAILURE }]]);
  });

  it("drops the failure of an error listener, which would otherwise loop", async () => {
    const { events } = setUp();
    for (const listener of [throwFailure, reject]) events.on("error", listener);
    const errors = recordErrors(events);
    events.emitError("lost", "destroy");
    await flushMicrotasks();
    assert.deepEqual(errors, [{ error: "lost", hook: "destroy" }]);
  });

  it("names a bad argument", () => {
    const { events } = setUp();
    assert.throws(() => events.on("acquire", throwFailure), {
      name: "TypeError",
      message: /'event' must be one of borrow, error/,
    });
    assert.throws(() => events.on("error"), { name: "TypeError", message: /'listener'/ });
  });
});
