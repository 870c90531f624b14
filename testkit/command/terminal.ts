import process from "node:process";
import { styleText } from "node:util";
import type { Style } from "../reporters/text.ts";

/** The output of the command. */
export interface Terminal {
  print(text: string): void;
  printError(text: string): void;
  /** Replaces the progress line, or erases it if `text` is empty. */
  showProgress(text: string): void;
  styleText(style: Style, text: string): string;
}

type Output = Pick<NodeJS.WriteStream, "write">;

/** Moves to the start of the line, and erases it. */
const ERASE_LINE = "\r\x1b[K";

/** Writes to the standard streams of the process. */
export class ProcessTerminal implements Terminal {
  readonly #isInteractive = process.stdout.isTTY && process.stderr.isTTY &&
    process.env.TERM !== "dumb";
  /** Bound at construction, so that it still reaches stdout after that stream is redirected. */
  readonly #stdout: Output = { write: process.stdout.write.bind(process.stdout) };
  readonly #writes: Promise<unknown>[] = [];

  print(text: string): void {
    this.#write(this.#stdout, `${text}\n`);
  }

  printError(text: string): void {
    this.#write(process.stderr, `${text}\n`);
  }

  showProgress(text: string): void {
    if (!this.#isInteractive) return;
    // A line that wraps could not be erased.
    this.#write(process.stderr, ERASE_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
  }

  styleText(style: Style, text: string): string {
    return styleText(style, text, { stream: process.stdout });
  }

  /** Resolves when all output has been written. */
  async flush(): Promise<void> {
    await Promise.all(this.#writes);
  }

  #write(stream: Output, text: string): void {
    this.#writes.push(new Promise((resolve) => stream.write(text, resolve)));
  }
}
