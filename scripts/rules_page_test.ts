import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { formatRulesPage, RULES_PAGE } from "./rules_page.ts";

it("docs/rules.md is up to date", () => {
  assert.ok(
    readFileSync(RULES_PAGE, "utf8") === formatRulesPage(),
    "Run `deno task generate:rules`",
  );
});
