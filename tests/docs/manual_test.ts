import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { describe, it } from "node:test";
import { findBrokenLinks } from "./fixtures/links.ts";
import { checkSample, parseSamples } from "./fixtures/samples.ts";

for (const pagePath of globSync(["README.md", "CHANGELOG.md", "docs/*.md"]).sort()) {
  describe(pagePath, () => {
    it("has no broken link", () => assert.deepEqual(findBrokenLinks(pagePath), []));

    for (const [index, sample] of parseSamples(readFileSync(pagePath, "utf8")).entries()) {
      const firstStatement = /^(?!import |$).*/m.exec(sample.code)?.[0];
      it(`has a valid sample ${index + 1}: ${firstStatement}`, () => checkSample(sample));
    }
  });
}
