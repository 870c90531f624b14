import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, it } from "node:test";
import { replaceBlock } from "./publish.ts";
import { SECTIONS } from "../scenarios/mod.ts";
import { OVERLOAD_SECTIONS } from "../scenarios/overload.ts";

describe("docs/benchmarks.md", () => {
  it("keeps its other text when replaceBlock() replaces one block", () => {
    const formatBlock = (name: string, text: string) =>
      `<!-- generated: ${name} -->\n\n${text}\n\n<!-- end -->\n`;
    const formatPage = (middle: string) =>
      `${formatBlock("a", "1")}Prose\n${formatBlock("b", middle)}${formatBlock("c", "3")}`;
    assert.equal(replaceBlock(formatPage("old"), "b", "new"), formatPage("new"));
    assert.throws(() => replaceBlock(formatPage("old"), "d", "new"), /markers of 'd'/);
  });

  it("has a generated block for every published section", () => {
    const page = readFileSync("docs/benchmarks.md", "utf8");
    const names = [...page.matchAll(/<!-- generated: (\S+) -->/g)].map(([, name]) => name);
    const sections = [...SECTIONS, ...OVERLOAD_SECTIONS].filter(({ isPublished }) => isPublished);
    assert.deepEqual(names.sort(), ["environment", ...sections.map(({ id }) => id)].sort());
  });
});
