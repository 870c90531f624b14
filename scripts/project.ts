// Helpers for the scripts and the tests, which all run in the project root.
import { spawnSync } from "node:child_process";
import config from "../deno.json" with { type: "json" };

const COMMAND_TIMEOUT_MS = 600_000;

/** Maps each specifier that users import, such as `@millpond/pool/testkit`, to its source file. */
export const ENTRY_POINTS: ReadonlyMap<string, string> = new Map(
  Object.entries(config.exports).map(([name, path]) => [config.name + name.slice(1), path]),
);

/** Runs `program` and returns its standard output. If it fails, the error has all of its output. */
export function runCommand(program: string, args: string[], cwd = "."): string {
  const { error, status, stdout, stderr } = spawnSync(program, args, {
    cwd,
    encoding: "utf8",
    maxBuffer: Infinity,
    timeout: COMMAND_TIMEOUT_MS,
  });
  if (status === 0) return stdout;
  const output = `${stdout ?? ""}${stderr ?? ""}`;
  throw new Error(`Command '${program} ${args.join(" ")}' failed:\n${output}`, { cause: error });
}

/** Returns the paths of the files that `npm pack` would include, without building. */
export function listPackageFiles(): string[] {
  const output = runCommand("npm", ["pack", "--dry-run", "--json", "--ignore-scripts"]);
  const [{ files }] = JSON.parse(output) as [{ files: { path: string }[] }];
  return files.map(({ path }) => path);
}
