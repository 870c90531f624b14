// A default run of every version takes minutes, so this runs only the rule of each fix.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { DETECTED_FIXES, getRuleStatuses, UNDETECTED_FIXES } from "./fixtures/fixes.ts";

it("each fix's rule fails on the version before it, and passes on the version after it", async () => {
  const outcomes = DETECTED_FIXES.map(async (fix) => [...fix, ...await getRuleStatuses(fix, true)]);
  assert.deepEqual(
    await Promise.all(outcomes),
    DETECTED_FIXES.map((fix) => [...fix, "failed", "passed"]),
  );
});

it("the undetected fixes match the scoreboard", async () => {
  const outcomes = await Promise.all(UNDETECTED_FIXES.map((fix) => getRuleStatuses(fix, true)));
  assert.deepEqual(outcomes, [["failed", "failed"], ["passed", "passed"]]);
  const count = `${DETECTED_FIXES.length} of ${DETECTED_FIXES.length + UNDETECTED_FIXES.length}`;
  assert.ok(readFileSync("docs/scoreboard.md", "utf8").includes(count), `It should say ${count}`);
});
