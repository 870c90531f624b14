// Starts a script as a subprocess, by `Bun.spawn` or `Deno.Command`, behind one interface.
// It is detached, so that Ctrl-C reaches only the server, which then drains its pool.
import process from "node:process";
import { fileURLToPath } from "node:url";
import { readLines } from "../lines.ts";

export interface Child {
  write(text: string): Promise<unknown>;
  /** Its standard output, shared by its jobs. Read it with `next`, because `for await` closes it. */
  lines: AsyncIterator<string, void>;
  /** Resolves with its exit code. */
  exited: Promise<number>;
  /** Resolves when it has exited. It sends SIGKILL, since a hung process can ignore SIGTERM. */
  kill(): Promise<unknown>;
}

declare const Bun: {
  spawn(command: string[], options: { stdin: "pipe"; detached: true }): {
    stdin: { write(text: string): unknown; flush(): unknown };
    stdout: ReadableStream<Uint8Array>;
    exited: Promise<number>;
    kill(signal: "SIGKILL"): void;
  };
};

function spawnOnBun(script: URL): Child {
  const child = Bun.spawn([process.execPath, fileURLToPath(script)], {
    stdin: "pipe",
    detached: true,
  });
  return {
    write: (text) => Promise.all([child.stdin.write(text), child.stdin.flush()]),
    lines: readLines(child.stdout),
    exited: child.exited,
    kill() {
      child.kill("SIGKILL");
      return child.exited;
    },
  };
}

function spawnOnDeno(script: URL): Child {
  const args = ["run", script.href];
  const child = new Deno.Command(Deno.execPath(), {
    args,
    stdin: "piped",
    stdout: "piped",
    detached: true,
  })
    .spawn();
  const stdin = child.stdin.getWriter();
  const lines = readLines(child.stdout);
  return {
    write: (text) => stdin.write(new TextEncoder().encode(text)),
    lines,
    exited: child.status.then(({ code }) => code),
    kill() {
      // Deno's `kill` throws if the process has exited, and it keeps the pipes open until they are closed.
      return Promise.allSettled([
        Promise.try(() => child.kill("SIGKILL")),
        stdin.close(),
        lines.return(),
        child.status,
      ]);
    },
  };
}

export const spawnChild: (script: URL) => Child = "Bun" in globalThis ? spawnOnBun : spawnOnDeno;
