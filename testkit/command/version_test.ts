import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { VERSION } from "./version.ts";

it("VERSION equals the version in deno.json", () => {
  const manifest = readFileSync(new URL("../../deno.json", import.meta.url), "utf8");
  assert.equal(VERSION, JSON.parse(manifest).version);
});
