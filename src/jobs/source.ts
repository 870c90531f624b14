import { describeValue, isReference } from "../util/validation.ts";

/**
 * What the job of `stream` returns: a `ReadableStream`, an async iterable or a generator.
 *
 * @typeParam Chunk What it yields.
 */
export type JobSource<Chunk> =
  | ReadableStream<Chunk>
  | AsyncIterable<Chunk>
  | IterableIterator<Chunk>;

type ReadResult<Chunk> = { done?: false; value: Chunk } | { done: true };

/** The members of a Node `Readable` that a job uses. */
interface NodeStream<Chunk> extends AsyncIterable<Chunk> {
  on(event: "error", listener: (error: unknown) => void): unknown;
  destroy(): unknown;
}

/** Reads any {@linkcode JobSource}. */
export interface SourceReader<Chunk> {
  read(): ReadResult<Chunk> | PromiseLike<ReadResult<Chunk>>;
  cancel(reason: unknown): unknown;
  /** Rejects if the source fails between reads. Only a stream has it. */
  readonly closed?: Promise<unknown>;
}

/** Opens the result of a job for reading. Throws a `TypeError` if it is not a source, or is locked. */
export function createSourceReader<Chunk>(source: unknown): SourceReader<Chunk> {
  if (isJobSource<Chunk>(source)) return openSource(source);
  const advice = isReference(source) && "body" in source
    ? "return the response's 'body', or use 'run'"
    : `it returned ${isReference(source) ? "another kind of object" : describeValue(source)}`;
  throw new TypeError(
    `Cannot stream a job as it must return a ReadableStream or an async iterable: ${advice}`,
  );
}

/** A byte array is iterable too, but is not meant to be sent one byte at a time. */
export function isJobSource<Chunk>(value: unknown): value is JobSource<Chunk> {
  return typeof value === "object" && value !== null &&
    ("getReader" in value || Symbol.asyncIterator in value ||
      typeof (value as Iterator<Chunk>).next === "function");
}

/** Opens `source` for reading. Throws a `TypeError` if it is locked. */
export function openSource<Chunk>(source: JobSource<Chunk>): SourceReader<Chunk> {
  // Not every runtime's streams are iterable, and an iterator cannot cancel a pending read.
  if ("getReader" in source) return source.getReader();
  if (isNodeStream<Chunk>(source)) return createNodeStreamReader(source);
  return createIteratorReader(
    Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source,
  );
}

export function isNodeStream<Chunk>(source: object): source is NodeStream<Chunk> {
  const { on, destroy } = source as Partial<NodeStream<Chunk>>;
  return Symbol.asyncIterator in source && typeof on === "function" &&
    typeof destroy === "function";
}

function createIteratorReader<Chunk>(
  iterator: AsyncIterator<Chunk> | Iterator<Chunk>,
): SourceReader<Chunk> {
  return { read: () => iterator.next(), cancel: () => iterator.return?.() };
}

/**
 * The iterator of a Node stream adds no `error` listener before its first read, so an earlier error
 * would end the process. It also cannot cancel a pending read.
 */
function createNodeStreamReader<Chunk>(stream: NodeStream<Chunk>): SourceReader<Chunk> {
  return {
    ...createIteratorReader(stream[Symbol.asyncIterator]()),
    cancel: () => stream.destroy(),
    closed: new Promise((_, reject) => stream.on("error", reject)),
  };
}
