// The types that derive the names, arguments and results of calls from the type of a task module.
import type { JobSource } from "../jobs/source.ts";
import type { CallOptions } from "./options.ts";

/**
 * The value that a task returns or resolves with.
 *
 * @typeParam Task The type of the function.
 */
export type TaskResult<Task> = Task extends (...args: never) => infer Result ? Awaited<Result>
  : never;

/**
 * The chunks of a task that returns a generator, an async iterable or a `ReadableStream`.
 *
 * @typeParam Task The type of the function.
 */
export type TaskChunk<Task> = unknown extends TaskResult<Task> ? unknown
  : [TaskResult<Task>] extends [never] ? never
  : TaskResult<Task> extends JobSource<infer Chunk> ? Chunk
  : never;

/**
 * The names of the tasks that a method of `WorkerPool` can run. A task whose result has an unknown
 * type is accepted by both methods.
 *
 * @typeParam Tasks The type of the module.
 * @typeParam Method The name of the method.
 */
export type TaskName<Tasks, Method extends "call" | "stream" = "call"> = Extract<
  {
    [Name in keyof Tasks]: Tasks[Name] extends (...args: never) => unknown
      ? unknown extends TaskResult<Tasks[Name]> ? Name
      : Method extends ([TaskChunk<Tasks[Name]>] extends [never] ? "call" : "stream") ? Name
      : never
      : never;
  }[keyof Tasks],
  string
>;

/**
 * The parameters of `call` and `stream` after the name. `args` is optional if it can be empty.
 *
 * @typeParam Task The type of the function.
 */
export type CallParameters<Task> = Task extends (...args: infer Args) => unknown
  ? [] extends Args ? [args?: Readonly<Args>, options?: CallOptions]
  : [args: Readonly<Args>, options?: CallOptions]
  : never;
