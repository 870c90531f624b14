// The detections that depend on the runtime: those that fake its timers, or observe an `await`.
import { it } from "node:test";
import {
  createCallbackAdapter,
  createHandleAdapter,
  createNoDestroyAdapter,
  createNodeTimersAdapter,
  createReopeningAdapter,
  FREE_LIST,
} from "../../../testkit/fixtures/designs.ts";
import { assertDetected } from "../fixtures/detection.ts";

/** These fixtures forward a `clock` if they receive one, although they do not declare it. */
function toCaseWithClock({ create, capabilities }) {
  return [create, [...capabilities, "clock"]];
}

it("the detected capabilities are correct for each design", () =>
  assertDetected({
    handles: toCaseWithClock(createHandleAdapter()),
    callbacks: toCaseWithClock(createCallbackAdapter()),
    neverDestroys: toCaseWithClock(createNoDestroyAdapter()),
    reopens: toCaseWithClock(createReopeningAdapter()),
    nodeTimers: [createNodeTimersAdapter().create, createNodeTimersAdapter().capabilities],
    freeList: [FREE_LIST.create, FREE_LIST.capabilities],
  }));
