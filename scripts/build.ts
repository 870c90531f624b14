// Builds dist with tsc. npm runs this on Node, for `npm pack` and for an install from git.
import { execSync } from "node:child_process";
import { rmSync } from "node:fs";
import { mergeBuilds } from "./merge_builds.ts";

rmSync("dist", { recursive: true, force: true });
for (const format of ["esm", "cjs"]) {
  execSync(`tsc --project scripts/tsconfig.${format}.json`, { stdio: "inherit" });
}
mergeBuilds("dist");
