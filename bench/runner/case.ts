// Runs one case in a process of its own. Usage: case.ts SCENARIO IMPLEMENTATION [SCALE]
// With SCALE it serves a `CaseProcess`: it prints one sample for each duration on standard input.
// Without, it prints ten samples of 200 ms each, which suits a profiler or an engine's own flags.
import process from "node:process";
import { createInterface } from "node:readline";
import { SECTIONS } from "../scenarios/mod.ts";

const [id, name = "", scale] = process.argv.slice(2);
const section = SECTIONS.find(({ scenarios }) => scenarios.some((scenario) => scenario.id === id));
const prepare = section?.scenarios.find((scenario) => scenario.id === id)?.cases[name];
if (!prepare) throw new RangeError(`Cannot find the implementation '${name}' in scenario '${id}'`);

const takeSample = await prepare(Number(scale ?? 1));
const durations = scale === undefined
  ? new Array<number>(section.warmUpRounds ? 10 : 1).fill(200)
  : createInterface({ input: process.stdin });
for await (const duration of durations) console.log(String(await takeSample(Number(duration))));

// Draining thousands of waiters would take some pools longer than the measurement.
process.exit();
