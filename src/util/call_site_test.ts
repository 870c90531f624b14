import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { CallSite } from "./call_site.ts";

/** Captures a site as if the runtime had produced `stack`. */
function captureSite(stack) {
  const { Error: RealError } = globalThis;
  globalThis.Error = function () {
    return { stack: stack?.join("\n") };
  };
  try {
    return new CallSite();
  } finally {
    globalThis.Error = RealError;
  }
}

const STACKS = {
  "V8": (path) => `at run (file:///app/${path}:1:2)`,
  "V8 on Windows": (path) => `at run (C:\\app\\${path.replaceAll("/", "\\")}:1:2)`,
  "Firefox and Safari": (path) => `run@https://example.com/${path}:1:2`,
};

describe("CallSite", () => {
  it("starts at the caller, and leaves the runtime's stack limit unchanged", () => {
    const limit = Error.stackTraceLimit;
    const site = new CallSite();
    assert.equal(Error.stackTraceLimit, limit);
    assert.match(site.format(false), /^ {4}at .*call_site_test\.[jt]s:\d+.*$/);
    assert.ok(site.format(true).startsWith(site.format(false)));
  });

  for (const [runtime, frame] of Object.entries(STACKS)) {
    it(`drops the library's frames from the top of a stack from ${runtime}`, () => {
      const own = ["lib/src/util/call_site.js", "lib/src/generic/pool.js"].map(frame);
      const callers = ["main.js", "lib/src/contract/lease.js", "server.js"].map(frame);
      const site = captureSite(["Error", ...own, "at Array.map (<anonymous>)", ...callers]);
      assert.equal(site.format(true), callers.map((line) => `    ${line}`).join("\n"));
      assert.equal(site.format(false), `    ${callers[0]}`);
    });
  }

  it("keeps every frame of a bundle, in which the library's frames cannot be identified", () => {
    const frames = ["at new c (/app/out.js:1:20)", "at handle (/app/out.js:1:900)"];
    assert.equal(captureSite(frames).format(false), `    ${frames[0]}\n    ${frames[1]}`);
  });

  it("is empty on a runtime with no stacks", () => {
    assert.equal(captureSite(undefined).format(true), "");
  });
});
