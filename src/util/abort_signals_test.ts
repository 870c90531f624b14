import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { addAbortListener, removeAbortListener } from "./abort_signals.ts";

/** A signal that tracks its event listeners, and `listen`, whose listeners log their abort. */
function setUp() {
  const controller = new AbortController();
  const [listeners, aborted] = [new Set(), []];
  const { signal } = controller;
  for (
    const [method, setMethod] of [["addEventListener", "add"], ["removeEventListener", "delete"]]
  ) {
    signal[method] = (type, listener) => {
      listeners[setMethod](listener);
      EventTarget.prototype[method].call(signal, type, listener);
    };
  }
  function listen(id, onAbort = () => {}) {
    const abortable = {
      abort(reason) {
        aborted.push([id, reason]);
        removeAbortListener(signal, abortable);
        onAbort();
      },
    };
    addAbortListener(signal, abortable);
    return () => removeAbortListener(signal, abortable);
  }
  return { controller, listeners, aborted, listen };
}

describe("addAbortListener()", () => {
  it("aborts any number of listeners in order, through one event listener", () => {
    const { controller, listeners, aborted, listen } = setUp();
    const ids = Array.from({ length: 50 }, (_, id) => id);
    for (const id of ids) listen(id);
    assert.equal(listeners.size, 1);
    controller.abort("why");
    assert.deepEqual([aborted, listeners.size], [ids.map((id) => [id, "why"]), 0]);
  });

  it("has an event listener only while it has listeners", () => {
    const { controller, listeners, aborted, listen } = setUp();
    const removers = [listen(0), listen(1)];
    removers[0]();
    removers[0]();
    assert.equal(listeners.size, 1);
    removers[1]();
    assert.equal(listeners.size, 0);
    listen(2);
    controller.abort("why");
    assert.deepEqual(aborted, [[2, "why"]]);
  });

  it("skips a listener that an earlier one has removed", () => {
    const { controller, aborted, listen } = setUp();
    listen(0, () => remove());
    const remove = listen(1);
    listen(2);
    controller.abort("why");
    assert.deepEqual(aborted, [[0, "why"], [2, "why"]]);
  });

  it("separates signals, and ignores the removal of an unknown listener", () => {
    const [one, other] = [setUp(), setUp()];
    removeAbortListener(other.controller.signal, {});
    one.listen(0);
    other.listen(1);
    other.controller.abort("why");
    assert.deepEqual([one.aborted, other.aborted], [[], [[1, "why"]]]);
  });
});
