#!/usr/bin/env node
// The `millpond-testkit` executable. It imports the command line through the package's exports,
// which resolve to the source on Bun, because `bun add` of a git URL does not build dist.
import { existsSync } from "node:fs";
import process from "node:process";

if (process.versions.bun || existsSync(new URL("../dist", import.meta.url))) {
  await import("@millpond/pool/testkit/cli");
} else {
  console.error(
    "Cannot run the kit as this install has no build: try 'bunx --bun millpond-testkit'",
  );
  process.exitCode = 2;
}
