// The settings and signals of the process.
import process from "node:process";

/** Reads an environment variable. Exits if it is unset and has no fallback. */
export function getSetting(name: string, fallback?: string): string {
  return process.env[name] || fallback || exitWithError(`${name} is not set`);
}

/** Reads an environment variable that holds a non-negative integer. */
export function getNumericSetting(name: string, fallback?: number): number {
  const text = getSetting(name, fallback?.toString());
  return /^\d+$/.test(text)
    ? Number(text)
    : exitWithError(`${name} must be a non-negative integer`);
}

function exitWithError(reason: string): never {
  console.error(`Cannot start as ${reason}`);
  process.exit(2);
}

/** Resolves at the first SIGTERM. */
export function waitForSigterm(): Promise<void> {
  return new Promise((resolve) => process.once("SIGTERM", () => resolve()));
}
