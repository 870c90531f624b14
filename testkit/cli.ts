#!/usr/bin/env node
/**
 * The conformance kit's command line, `millpond-testkit`. Importing this module runs it.
 *
 * ```sh
 * deno run -A jsr:@millpond/pool/testkit/cli ./adapter.ts
 * ```
 *
 * @module
 */

import { Console } from "node:console";
import process from "node:process";
import { runCommand } from "./command/command.ts";
import { REAL_FILE_SYSTEM } from "./command/files.ts";
import { ProcessTerminal } from "./command/terminal.ts";

// A reader such as `head` can close the pipe early. The exit code still reports the verdict.
process.stdout.on("error", () => {});

const terminal = new ProcessTerminal();
// Keep the pool's log output out of the report. Deno's and Bun's `console` bypass the streams.
process.stdout.write = process.stderr.write.bind(process.stderr);
Object.assign(console, new Console(process.stderr));

runCommand(process.argv.slice(2), terminal, REAL_FILE_SYSTEM).then(async (exitCode) => {
  await terminal.flush();
  // Exit explicitly, because a faulty pool can keep the event loop alive.
  process.exit(exitCode);
});
