import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { arch, cpus, totalmem, type } from "node:os";
import { join, resolve } from "node:path";
import type { Runtime } from "./scenario.ts";

export const PROJECT_ROOT = resolve(import.meta.dirname!, "../..");

/** Runs a program in the project root, and returns its output. Throws if it fails. */
export function runProgram(program: string, ...args: string[]): string {
  return execFileSync(program, args, { cwd: PROJECT_ROOT, encoding: "utf8", stdio: "pipe" }).trim();
}

/** Describes the hardware and the operating system. */
export function describeMachine(): string {
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${cpus()[0]?.model.trim()}, ${cpus().length} cores, ${memory} GiB, ${type()} ${arch()}`;
}

export function getRuntimeVersion(runtime: Runtime): string {
  return /\d\S*/.exec(runProgram(runtime, "--version"))![0];
}

export function getPackageVersion(name: string): string {
  const manifest = readFileSync(join(PROJECT_ROOT, "node_modules", name, "package.json"), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}
