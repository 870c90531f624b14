// Runs the kit under Jest and Vitest. tests/kit covers the built-in runners of the runtimes.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { before, describe, it } from "node:test";
import { runCommand } from "../../scripts/project.ts";
import { reference } from "../../testkit/fixtures/adapters.ts";
import { checkPool } from "../../testkit/mod.ts";

/** Inside the project, so that the runners resolve their own packages. */
const DIRECTORY = resolve("build/runners");
const FAULTY_DESIGN = { fault: "leaves a rejection unhandled" } as const;
const OPTIONS = { runs: 2, only: ["lend", "create", "close"] };

const SUITE_SOURCE = `
  definePoolTests({ ...reference({}, ["clock"]), name: "correct" }, { describe, it, runs: 5 });
  definePoolTests({ ...reference(${JSON.stringify(FAULTY_DESIGN)}), name: "faulty" }, {
    describe, it, ...${JSON.stringify(OPTIONS)},
  });`;

const TSCONFIG = {
  extends: "../../scripts/tsconfig.cjs.json",
  compilerOptions: { declaration: false, rootDir: "../..", outDir: "." },
  include: ["../../testkit/mod.ts", "../../testkit/fixtures/adapters.ts"],
};

/** For each runner: its test file, the imports that its users would write, and its command. */
const RUNNERS = {
  Jest: {
    fileName: "jest.test.js",
    imports: `
      const { definePoolTests } = require("./testkit/mod.js");
      const { reference } = require("./testkit/fixtures/adapters.js");`,
    args: [resolve("node_modules/jest/bin/jest.js"), "--json", "--no-cache", "--no-watchman"],
  },
  Vitest: {
    fileName: "vitest.test.mjs",
    imports: `
      import { describe, it } from "vitest";
      import { definePoolTests } from "../../testkit/mod.ts";
      import { reference } from "../../testkit/fixtures/adapters.ts";`,
    args: [resolve("node_modules/vitest/vitest.mjs"), "run", "--reporter=json", "--no-cache"],
  },
};

describe("definePoolTests()", () => {
  let expectedFailures: string[];

  before(async () => {
    rmSync(DIRECTORY, { recursive: true, force: true });
    mkdirSync(DIRECTORY, { recursive: true });
    writeFileSync(`${DIRECTORY}/package.json`, "{}");
    writeFileSync(`${DIRECTORY}/tsconfig.json`, JSON.stringify(TSCONFIG));
    runCommand("tsc", ["--project", DIRECTORY]);
    const { results } = await checkPool(reference(FAULTY_DESIGN), OPTIONS);
    expectedFailures = results
      .filter(({ status, level }) => status === "failed" && level === "must")
      .map(({ id }) => id);
  });

  for (const [name, { fileName, imports, args }] of Object.entries(RUNNERS)) {
    it(`under ${name} passes a correct pool, and fails the same rules as checkPool()`, () => {
      writeFileSync(`${DIRECTORY}/${fileName}`, imports + SUITE_SOURCE);
      const reportPath = `${DIRECTORY}/${name}.json`;
      const { stderr } = spawnSync("node", [...args, `--outputFile=${reportPath}`, fileName], {
        cwd: DIRECTORY,
        encoding: "utf8",
        timeout: 100_000,
      });
      const [{ assertionResults }] = JSON.parse(readFileSync(reportPath, "utf8")).testResults;
      const getRuleIds = (poolName, expectedStatus) =>
        assertionResults
          .filter(({ fullName, status }) =>
            fullName.startsWith(poolName) && status === expectedStatus
          )
          .map(({ title }) => title.split(":")[0]);
      assert.deepEqual(getRuleIds("correct", "failed"), [], stderr);
      assert.ok(getRuleIds("correct", "passed").includes("simulation.time"));
      assert.ok(expectedFailures.includes("create.rejects"));
      assert.ok(!expectedFailures.includes("lend.made"));
      assert.deepEqual(getRuleIds("faulty", "failed"), expectedFailures);
    });
  }
});
