import assert from "node:assert/strict";
import { it } from "node:test";
import { generateBootstrapText } from "../../scripts/worker_bootstrap.ts";
import { BOOTSTRAP_TEXT } from "../../src/worker/bootstrap_text.ts";

it("BOOTSTRAP_TEXT is current", () => {
  assert.ok(BOOTSTRAP_TEXT === generateBootstrapText(), "Run 'deno task generate:worker'");
});
