import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { describe, it } from "node:test";
import { createStorage, interceptUncaughtErrors } from "./host.ts";

const handleKitError = (_: string, error: unknown) => error === "ours";

function raiseError(type: string, error: string): Event {
  return Object.assign(new Event(type, { cancelable: true }), { reason: error, error });
}

describe("catchStrays", () => {
  it("in a browser, cancels the handled events until it is undone", () => {
    const host = new EventTarget();
    const undo = interceptUncaughtErrors(host, handleKitError);
    for (const type of ["unhandledrejection", "error"]) {
      assert.equal(host.dispatchEvent(raiseError(type, "ours")), false);
      assert.equal(host.dispatchEvent(raiseError(type, "theirs")), true);
    }
    for (const step of undo) step();
    assert.equal(host.dispatchEvent(raiseError("error", "ours")), true);
    assert.equal(createStorage(host), undefined);
  });

  it("on Deno, does not dispatch handled errors to listeners", () => {
    const received = [];
    const host = { Deno: {}, dispatchEvent: (event) => received.push(event.reason) };
    interceptUncaughtErrors(host, handleKitError);
    for (const error of ["ours", "theirs"]) {
      host.dispatchEvent(raiseError("unhandledrejection", error));
    }
    assert.deepEqual(received, ["theirs"]);
  });

  it("on Node, passes other errors to earlier listeners, or throws if there are none", () => {
    const [process, received] = [new EventEmitter(), []];
    process.on("unhandledRejection", (error) => received.push(error));
    const undo = interceptUncaughtErrors({ process }, handleKitError);
    for (const error of ["ours", "theirs"]) process.emit("unhandledRejection", error);
    assert.throws(() => process.emit("uncaughtException", new Error("theirs")), /theirs/);
    for (const step of undo) step();
    process.emit("unhandledRejection", "ours");
    assert.deepEqual(received, ["theirs", "ours"]);
  });
});
