import type { CallTable } from "../protocol.ts";

/**
 * The `this` value of a task of a `WorkerPool`.
 *
 * @example A task that can be aborted, and that moves its result to the caller
 * ```ts
 * import type { TaskContext } from "@millpond/pool";
 *
 * export function fillBytes(this: TaskContext, length: number): Uint8Array {
 *   const bytes = new Uint8Array(length);
 *   for (let index = 0; index < length; index++) {
 *     this.signal.throwIfAborted();
 *     bytes[index] = index;
 *   }
 *   this.transfer(bytes.buffer);
 *   return bytes;
 * }
 * ```
 */
export interface TaskContext {
  /**
   * Aborts when the call is aborted or times out. `aborted` and `throwIfAborted()` are also current
   * in a synchronous loop, except in a page that is not cross-origin isolated.
   */
  readonly signal: AbortSignal;
  /** Moves `objects` to the caller with the result or the next chunk, in place of a copy. */
  transfer(...objects: object[]): void;
}

/** One call on its thread. */
export class RunningTask implements TaskContext {
  readonly id: number;
  readonly name: string;
  readonly startTime: number = performance.now();
  readonly #table: CallTable | undefined;
  #isAborted = false;
  /** Allocated on first use, as it costs more than the rest of a call. */
  #controller: AbortController | undefined;
  #transferList: object[] | undefined;
  #onPull: (() => void) | undefined;

  constructor(id: number, name: string, table: CallTable | undefined) {
    this.id = id;
    this.name = name;
    this.#table = table;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= this.#createController()).signal;
  }

  /** The function is bound, so that a task can destructure `this`. */
  get transfer(): TaskContext["transfer"] {
    return (...objects) => void (this.#transferList ??= []).push(...objects);
  }

  /** Returns the objects to transfer with the next reply, and clears the list. */
  takeTransferList(): object[] | undefined {
    const transferList = this.#transferList;
    this.#transferList = undefined;
    return transferList;
  }

  abort(): void {
    if (this.#isAborted) return;
    this.#isAborted = true;
    (this.#controller ??= this.#createController()).abort();
    this.pull();
  }

  pull(): void {
    this.#onPull?.();
  }

  /** Resolves with true when the host requests a chunk, or with false if the call is aborted. */
  async waitForPull(): Promise<boolean> {
    if (!this.#isAborted) await new Promise<void>((resolve) => this.#onPull = resolve);
    return !this.#isAborted;
  }

  /** A synchronous task cannot receive the `ABORT` message, so its signal polls shared memory. */
  #createController(): AbortController {
    const controller = new AbortController();
    const { signal } = controller;
    const isAborted = (): boolean => {
      if (this.#table?.isAborted(this.id)) this.abort();
      return this.#isAborted && Reflect.get(AbortSignal.prototype, "aborted", signal);
    };
    Object.defineProperties(signal, {
      aborted: { get: isAborted },
      throwIfAborted: {
        value() {
          if (isAborted()) throw signal.reason;
        },
      },
    });
    return controller;
  }
}
