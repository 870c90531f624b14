// The messages and the shared memory between a pool (the host) and one of its threads.

/** Command: start a call now. */
export const CALL = 0;
/** Command: start a call when the thread has no other, unless the host has revoked it by then. */
export const BATCHED_CALL = 1;
/** Command: start a call whose task returns an iterator. */
export const STREAM_CALL = 2;
/** Command: abort the signal of a running call. */
export const ABORT = 3;
/** Command: read the next chunk of a stream. */
export const PULL = 4;

/**
 * A message to a thread: `[ABORT | PULL, id]`, or one or more calls, each of them
 * `command, id, name, args.length, ...args`. A flat array is the cheapest to clone.
 */
export type Request = unknown[];

/** Reply: the task has returned, or its iterator has ended. */
export const RESULT = 0;
/** Reply: the task has thrown. The value is the result of `encodeError`. */
export const ERROR = 1;
/** Reply: the call was aborted before it started. */
export const SKIPPED = 2;
/** Reply: the task has returned an iterator, which now awaits `PULL`. More replies follow. */
export const STREAM_OPENED = 3;
/** Reply: the iterator has yielded. More replies follow. */
export const CHUNK = 4;

/** A message about one call. `duration` is the milliseconds since the call started. */
export type Reply = [kind: number, id: number, value: unknown, duration: number];

/** The first message of a thread. */
export type Handshake =
  | { readonly millpond: "ready"; readonly memory: SharedArrayBuffer | undefined }
  | { readonly millpond: "failed"; readonly error: unknown };

/** The members of a `MessagePort` that are used. The type definitions of the runtimes differ. */
export interface Port {
  postMessage(message: unknown, transferList?: object[]): void;
  onmessage: ((event: { readonly data: unknown }) => void) | null;
  onmessageerror: (() => void) | null;
}

/** The `workerData` of a thread that the pool has started from a URL. */
export interface ThreadData {
  readonly millpondPort?: Port;
  /** The URL of the task module, until it has loaded. */
  millpondLoadingUrl?: string | undefined;
}

/** A power of two, and more than the size of a batch. */
const SLOT_COUNT = 256;
const EMPTY = 0;

/** The byte length of a {@linkcode CallTable}: a pending slot and an abort slot for each index. */
export const CALL_TABLE_SIZE = 2048;

/**
 * The state of calls that both sides can read without a message, in shared memory. The slot of a
 * call holds its positive ID from when it is sent until one side claims it: the thread to start it,
 * or the host to revoke it. Only one of them succeeds, so no call runs twice.
 */
export class CallTable {
  protected readonly slots: Int32Array;

  constructor(memory: SharedArrayBuffer) {
    this.slots = new Int32Array(memory);
  }

  /** Returns true if call `id` was pending, and false if the other side has claimed it. */
  claim(id: number): boolean {
    return Atomics.compareExchange(this.slots, id % SLOT_COUNT, id, EMPTY) === id;
  }

  isAborted(id: number): boolean {
    return Atomics.load(this.slots, getAbortIndex(id)) === id;
  }
}

/** The table with the operations that only the host performs. */
export class HostCallTable extends CallTable {
  /** Marks call `id` as pending. Returns false if its slot holds another pending call. */
  add(id: number): boolean {
    return Atomics.compareExchange(this.slots, id % SLOT_COUNT, EMPTY, id) === EMPTY;
  }

  markAborted(id: number): void {
    Atomics.store(this.slots, getAbortIndex(id), id);
  }

  /** Removes every abort mark, so that none applies to a later call with the same ID. */
  clearAbortMarks(): void {
    this.slots.fill(EMPTY, SLOT_COUNT);
  }
}

function getAbortIndex(id: number): number {
  return SLOT_COUNT + Math.abs(id) % SLOT_COUNT;
}
