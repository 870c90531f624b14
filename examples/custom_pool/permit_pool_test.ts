import { definePoolTests } from "@millpond/pool/testkit";
import { describe, it } from "node:test";
import adapter from "./adapter.ts";

definePoolTests(adapter, {
  describe,
  it,
  waive: { "abort.covers-create": "A borrower waits for its own create" },
});
