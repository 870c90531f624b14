import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { before, describe, it } from "node:test";
import { checkAllPools, formatScoreboard } from "../../scripts/conformance.ts";
import { getFindings } from "../../testkit/runner/findings.ts";
import { parseCodeBlocks } from "../docs/fixtures/markdown.ts";
import { spawnRuntime } from "../fixtures/subprocess.ts";

describe("the scoreboard", () => {
  const page = readFileSync("docs/scoreboard.md", "utf8");
  let reports;
  before(async () => reports = await checkAllPools());

  it("has the current table", () => {
    assert.ok(
      page.includes(formatScoreboard(reports)),
      `The table should be\n${formatScoreboard(reports)}`,
    );
  });

  it("has a row for each finding, and no other", () => {
    const rows = [...page.matchAll(/^\| `(\S+)` +\| (must|should) +\| (.+?) +\|/gm)]
      .flatMap(([, id, level, pools]) => pools.split(", ").map((name) => `${name} ${level} ${id}`));
    const findings = reports.flatMap(({ name, results }) =>
      getFindings(results).map(({ primary }) => `${name} ${primary.level} ${primary.id}`)
    );
    assert.deepEqual(rows.sort(), findings.sort());
  });

  it("has adapters that declare every detectable capability", () => {
    const incomplete = reports.filter(({ undeclared }) => undeclared !== undefined);
    assert.deepEqual(incomplete.map(({ name, undeclared }) => [name, undeclared]), []);
  });
});

it("docs/kit.md shows a current, complete report", () => {
  const { stdout } = spawnRuntime(
    "run",
    ["testkit/cli.ts", "examples/adapters/object_pool.ts"],
    ".",
  );
  const blocks = parseCodeBlocks(readFileSync("docs/kit.md", "utf8"));
  assert.equal(blocks.find(({ info }) => info === "text").code, stdout);
});
