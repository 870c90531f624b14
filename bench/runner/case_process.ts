import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { PROJECT_ROOT } from "./environment.ts";
import type { CaseId } from "./scenario.ts";

/** Where CPU profiles are written, relative to the project root. */
export const PROFILE_DIRECTORY = "build/bench/profiles";

/** A process is killed if a sample takes this much longer than its duration. */
const SAMPLE_TIMEOUT_MS = 120_000;

export interface LaunchOptions {
  scale: number;
  heapLimit: number | undefined;
  profile: boolean;
}

/** A case in a process of its own, which is idle between samples. */
export class CaseProcess implements AsyncDisposable {
  readonly id: CaseId;
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #lines: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;

  constructor(id: CaseId, options: LaunchOptions) {
    this.id = id;
    this.#child = spawn(id.runtime, getArguments(id, options), {
      cwd: PROJECT_ROOT,
      stdio: ["pipe", "pipe", "inherit"],
    });
    // `takeSample` reports a process that has exited.
    this.#child.stdin.on("error", () => {});
    this.#closed = once(this.#child, "close").catch(console.error);
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
  }

  /** Has the process measure for `duration` milliseconds. */
  async takeSample(duration: number): Promise<number> {
    const watchdog = setTimeout(() => this.#child.kill("SIGKILL"), duration + SAMPLE_TIMEOUT_MS);
    this.#child.stdin.write(`${duration}\n`);
    const sample = parseFloat((await this.#lines.next()).value);
    clearTimeout(watchdog);
    if (Number.isFinite(sample)) return sample;
    const { scenario, implementation, runtime } = this.id;
    throw new Error(
      `Cannot measure '${implementation}' in '${scenario}' as ${runtime} printed no sample`,
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#child.stdin.end();
    await this.#closed;
  }
}

function getArguments(
  { runtime, scenario, implementation }: CaseId,
  { scale, heapLimit, profile }: LaunchOptions,
): string[] {
  const v8Flags = ["--expose-gc", ...heapLimit ? [`--max-old-space-size=${heapLimit}`] : []];
  const runtimeFlags = {
    deno: ["run", "--allow-all", `--v8-flags=${v8Flags.join()}`],
    bun: [],
    node: v8Flags,
  }[runtime];
  const profileName = `${runtime}-${scenario}-${implementation}`.replace(/\W+/g, "-");
  const profilerFlags = !profile ? [] : [
    "--cpu-prof",
    `--cpu-prof-dir=${PROFILE_DIRECTORY}`,
    `--cpu-prof-name=${profileName}.cpuprofile`,
    ...runtime === "node" ? [] : ["--cpu-prof-md"],
  ];
  const caseArguments = ["bench/runner/case.ts", scenario, implementation, String(scale)];
  return [...runtimeFlags, ...profilerFlags, ...caseArguments];
}
