// Generates src/worker/bootstrap_text.ts: the script that a thread runs to serve a task module. It
// must be text, because a thread cannot import this package by URL once that has been bundled, and
// `Function.prototype.toString` is not reliable after a bundler's transforms.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const ENTRY_PATH = fileURLToPath(new URL("./worker_bootstrap_entry.ts", import.meta.url));
const OUTPUT_URL = new URL("../src/worker/bootstrap_text.ts", import.meta.url);

/** Bundles the thread's side of `WorkerPool` with the `bun` on the PATH. */
export function generateBootstrapText(): string {
  const bundle = execFileSync("bun", ["build", "--minify", ENTRY_PATH], { encoding: "utf8" });
  // Without `sourceURL`, each stack frame of the script would contain its whole `data:` URL.
  return `${bundle.trim()}\n//# sourceURL=millpond-thread.js`;
}

if (import.meta.main) {
  writeFileSync(
    OUTPUT_URL,
    `// deno-fmt-ignore-file
// Generated from the thread directory by \`deno task generate:worker\`. Do not edit.

/** The script of a thread that serves the exports of the module at \`MODULE_URL\`. */
export const BOOTSTRAP_TEXT: string = ${JSON.stringify(generateBootstrapText())};
`,
  );
}
