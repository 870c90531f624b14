import { isJobSource, openSource } from "../../jobs/source.ts";
import { isThenable } from "../../util/promises.ts";
import { assertCloneable, describeCloneError, toTransferList } from "../cloning.ts";
import { encodeError } from "../error_codec.ts";
import {
  ABORT,
  BATCHED_CALL,
  type CallTable,
  CHUNK,
  ERROR,
  type Port,
  PULL,
  type Reply,
  type Request,
  RESULT,
  SKIPPED,
  STREAM_CALL,
  STREAM_OPENED,
} from "../protocol.ts";
import { RunningTask } from "./task_context.ts";

type CallRequest = [command: number, id: number, name: string, args: unknown[]];

/** Runs the calls that a thread receives, and sends a reply as soon as each one ends. */
export class TaskRunner {
  readonly #tasks: Record<string, unknown>;
  readonly #port: Port;
  readonly #table: CallTable | undefined;
  /** The asynchronous calls and streams that have not ended, by ID. */
  readonly #running = new Map<number, RunningTask>();
  /** The batched calls that wait for `#running` to be empty. */
  readonly #queue: CallRequest[] = [];

  constructor(tasks: object, port: Port, table: CallTable | undefined) {
    this.#tasks = tasks as Record<string, unknown>;
    this.#port = port;
    this.#table = table;
  }

  handleRequest(request: Request): void {
    if (request[0] === ABORT) return this.#running.get(request[1] as number)?.abort();
    if (request[0] === PULL) return this.#running.get(request[1] as number)?.pull();
    for (let index = 0; index < request.length;) {
      const command = request[index++] as number;
      const id = request[index++] as number;
      const name = request[index++] as string;
      const argumentCount = request[index++] as number;
      const args = request.slice(index, index += argumentCount);
      if (command === BATCHED_CALL && this.#running.size > 0) {
        this.#queue.push([command, id, name, args]);
      } else this.#startCall(command, id, name, args);
    }
  }

  #startCall(command: number, id: number, name: string, args: unknown[]): void {
    // A call with a negative ID is not in the table, so the host cannot have revoked it.
    if (id > 0 && !this.#table!.claim(id)) return;
    const task = new RunningTask(id, name, this.#table);
    if (this.#table?.isAborted(id)) return this.#sendReply(task, SKIPPED);
    try {
      const result: unknown = Reflect.apply(this.#getFunction(name), task, args);
      if (command !== STREAM_CALL && !isThenable(result)) this.#sendResult(task, result);
      else void this.#finishCall(task, result, command === STREAM_CALL);
    } catch (error) {
      this.#sendError(task, error);
    }
  }

  #getFunction(name: string): (...args: unknown[]) => unknown {
    const tasks = this.#tasks;
    const task = Object.hasOwn(tasks, name) && tasks[name];
    if (typeof task === "function") return task as () => unknown;
    const names = Object.keys(tasks).filter((key) => typeof tasks[key] === "function");
    const advice = names.length > 0
      ? `the tasks are ${names.join(", ")}`
      : "make each task a named export";
    throw new TypeError(
      `Cannot call task "${name}" as the module exports no such function: ${advice}`,
    );
  }

  async #finishCall(task: RunningTask, result: unknown, isStream: boolean): Promise<void> {
    this.#running.set(task.id, task);
    try {
      // A Node stream can emit `error` before the next microtask, so only a promise is awaited.
      const value = isThenable(result) ? await result : result;
      if (isStream) await this.#sendChunks(task, value);
      else this.#sendResult(task, value);
    } catch (error) {
      this.#sendError(task, error);
    }
    this.#running.delete(task.id);
    while (this.#running.size === 0 && this.#queue.length > 0) {
      this.#startCall(...this.#queue.shift()!);
    }
  }

  /** Reads one chunk for each `PULL`. An abort cancels the source, even during a read. */
  async #sendChunks(task: RunningTask, source: unknown): Promise<void> {
    if (!isJobSource(source)) {
      throw new TypeError(
        `Cannot stream task "${task.name}" as it returned no generator or async iterable: ` +
          "use 'call'",
      );
    }
    const reader = openSource(source);
    // The next read reports the same error.
    reader.closed?.catch(() => {});
    let isDone = false;
    try {
      this.#sendReply(task, STREAM_OPENED);
      while (!isDone && await task.waitForPull()) {
        // The host sends no `PULL` during a read, so only an abort can win this race.
        const step = await Promise.race([reader.read(), task.waitForPull()]);
        if (typeof step === "boolean") break;
        if (step.done) isDone = true;
        else this.#sendReply(task, CHUNK, step.value);
      }
    } finally {
      if (!isDone) await reader.cancel(task.signal.reason);
    }
    this.#sendReply(task, RESULT);
  }

  #sendResult(task: RunningTask, result: unknown): void {
    if (isJobSource(result)) {
      throw new TypeError(
        `Cannot call task "${task.name}" as it returned a generator or async iterable: ` +
          "use 'stream'",
      );
    }
    this.#sendReply(task, RESULT, result);
  }

  #sendError(task: RunningTask, error: unknown): void {
    task.takeTransferList();
    try {
      this.#sendReply(task, ERROR, encodeError(error));
    } catch (cloneError) {
      const described = describeCloneError(cloneError, task.name, "the value that it threw");
      this.#sendReply(task, ERROR, encodeError(described));
    }
  }

  #sendReply(task: RunningTask, kind: number, value?: unknown): void {
    const reply: Reply = [kind, task.id, value, performance.now() - task.startTime];
    const transferList = task.takeTransferList();
    try {
      assertCloneable(value);
      if (transferList === undefined) this.#port.postMessage(reply);
      else this.#port.postMessage(reply, toTransferList(transferList));
    } catch (error) {
      throw describeCloneError(error, task.name, kind === CHUNK ? "a chunk" : "its result");
    }
  }
}
