import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { describe, it } from "node:test";
import { fileURLToPath } from "node:url";
import { RUNTIME } from "../fixtures/subprocess.ts";
import { TIMEOUT_MS } from "../fixtures/wait_until.ts";
import { getFixtureUrl } from "./fixtures/pools.ts";

const COMMAND = [
  process.execPath,
  ...RUNTIME === "deno" ? ["run", "--allow-read"] : [],
  fileURLToPath(getFixtureUrl("idle_program")),
];

function runProgram([program, ...args]) {
  return execFileSync(program, args, { encoding: "utf8", timeout: TIMEOUT_MS });
}

describe("A process with a WorkerPool", () => {
  it("stays alive for its calls, prints their output, and exits when the pool is idle", () => {
    assert.match(runProgram(COMMAND), /^chunk 1\nchunk 2\nchunk 3$/m);
  });

  it("has a default 'maxTotal' of 1 on one CPU", { skip: process.platform !== "linux" }, () => {
    const [, cpu] = /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync("/proc/self/status", "utf8"));
    assert.match(runProgram(["taskset", "--cpu-list", cpu, ...COMMAND]), /^maxTotal: 1$/m);
  });
});
