// Checks the generic pools against the manual's guarantees, using only their public API.
//
// Each seed generates a scenario: options, a behavior for each hook call, and up to 50 steps, some
// of which run inside hooks and listeners. The steps run on a virtual clock, and a model records
// what the factory and the borrowers observe. The pool is quiescent when nothing more can happen
// without a step or a timer. Only then do the pool and the model agree on every count, so most
// checks examine the transition from one quiescent state to the next.
//
// A failing scenario is shrunk and printed as a trace. `MODEL_RUNS` is the number of seeds, and
// `MODEL_SEED` the first. To replay seed 42:
//
//   MODEL_RUNS=1 MODEL_SEED=42 bun test ./src/generic/model/model_test.ts
import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { generateScenario } from "./fixtures/scenario.ts";
import { FIRST_SEED, SEED_COUNT, TEST_OPTIONS } from "./fixtures/seeds.ts";
import { shrinkScenario } from "./fixtures/shrink.ts";
import { runScenario } from "./fixtures/simulation.ts";

const MAX_TRACE_LINES = 80;

/** Returns the failing seeds, grouped by violation. */
async function findViolations(isKeyed) {
  const seedsByViolation = new Map();
  const { stackTraceLimit } = Error;
  // Stack traces are costly, and only the replay of a failing seed prints one.
  Error.stackTraceLimit = 0;
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SEED_COUNT; seed++) {
    const violation = await runScenario(generateScenario(seed, isKeyed));
    if (violation !== undefined) seedsByViolation.getOrInsert(violation, []).push(seed);
    // A scenario runs in microtasks alone, and some garbage is collected only between tasks.
    if (seed % 100 === 0) await setImmediate();
  }
  Error.stackTraceLimit = stackTraceLimit;
  return seedsByViolation;
}

/** Shrinks the scenario of the first seed, and returns its trace up to the violation. */
async function formatViolation(violation, seeds, isKeyed) {
  const isFailing = async (scenario) => await runScenario(scenario) === violation;
  const trace = [];
  await runScenario(await shrinkScenario(generateScenario(seeds[0], isKeyed), isFailing), trace);
  const lines = trace.slice(0, trace.findIndex((line) => line.includes("^^^")) + 1);
  if (lines.length > MAX_TRACE_LINES) lines.splice(60, lines.length - 70, "...");
  const replay = `MODEL_RUNS=1 MODEL_SEED=${seeds.slice(0, 10).join(" or ")}`;
  return [`${violation} (${seeds.length} of ${SEED_COUNT} seeds; ${replay})`, ...lines].join("\n");
}

for (const isKeyed of [false, true]) {
  const className = isKeyed ? "GenericKeyedObjectPool" : "GenericObjectPool";
  it(`${className} keeps its guarantees in random scenarios`, TEST_OPTIONS, async () => {
    const reports = [];
    for (const [violation, seeds] of await findViolations(isKeyed)) {
      reports.push(await formatViolation(violation, seeds, isKeyed));
    }
    if (reports.length > 0) assert.fail(`\n${reports.join("\n\n")}\n`);
  });
}
