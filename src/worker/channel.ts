import type { Clock } from "../contract/clock.ts";
import { UnusableObjectError } from "../contract/errors.ts";
import { assertCloneable } from "./cloning.ts";
import type { Endpoint, EndpointListener } from "./endpoint.ts";
import { decodeError } from "./error_codec.ts";
import {
  ABORT,
  type Handshake,
  HostCallTable,
  PULL,
  type Reply,
  type Request,
} from "./protocol.ts";

/** IDs wrap after this one, so that they stay small integers in every engine. */
export const MAX_ID = 2 ** 30 - 1;
/** A longer string is as slow to clone as an object. */
const MAX_SCALAR_LENGTH = 1024;
const EXITED_EARLY = "it stopped before its module had loaded or called 'exposeTasks'";

/** What a channel sends of a call. */
export interface CallMessage {
  readonly id: number;
  readonly name: string;
  readonly args: readonly unknown[];
  readonly transferList: object[] | undefined;
}

export interface ChannelListener {
  onReply(reply: Reply): void;
  /** The thread has failed or exited. This can be called more than once. */
  onExit(cause: unknown): void;
}

/** The host's side of the protocol, for one thread whose module has loaded. */
export class Channel {
  readonly endpoint: Endpoint;
  readonly #table: HostCallTable | undefined;
  #lastId: number;
  /** The calls that `flush` will send in one message. */
  #buffer: Request = [];

  constructor(endpoint: Endpoint, memory: SharedArrayBuffer | undefined, lastId = 0) {
    this.#lastId = lastId;
    this.endpoint = endpoint;
    this.#table = memory && new HostCallTable(memory);
  }

  /**
   * Returns the ID for a new call. It is negative if the call cannot be revoked.
   *
   * @param usedIds The IDs of calls that may be old enough for the sequence to have wrapped.
   */
  allocateId(usedIds?: Pick<ReadonlySet<number>, "has">): number {
    let id: number;
    do {
      id = this.#lastId = this.#lastId % MAX_ID + 1;
      if (id === 1) this.#table?.clearAbortMarks();
    } while (usedIds?.has(id) || usedIds?.has(-id));
    return this.#table?.add(id) ? id : -id;
  }

  /** Prevents call `id` from starting. Returns false if it may have started. */
  revoke(id: number): boolean {
    return id > 0 && this.#table!.claim(id);
  }

  /**
   * Buffers a call whose arguments are all scalars. Any other is sent at once in its own message,
   * because the calls in one message would share the clone of a common object.
   *
   * @returns The milliseconds on `clock` that the message took to send, or 0 if it is buffered.
   * @throws If the arguments cannot be cloned.
   */
  write(command: number, { id, name, args, transferList }: CallMessage, clock: Clock): number {
    const isBuffered = transferList === undefined && args.every(isScalar);
    if (!isBuffered) this.flush();
    const request = isBuffered ? this.#buffer : [];
    request.push(command, id, name, args.length);
    for (const argument of args) request.push(argument);
    if (isBuffered) return 0;
    args.forEach(assertCloneable);
    const startTime = clock.now();
    this.endpoint.send(request, transferList);
    return clock.now() - startTime;
  }

  flush(): void {
    const request = this.#buffer;
    if (request.length === 0) return;
    this.#buffer = [];
    this.endpoint.send(request);
  }

  abort(id: number): void {
    this.#table?.markAborted(id);
    this.endpoint.send([ABORT, id]);
  }

  pull(id: number): void {
    this.endpoint.send([PULL, id]);
  }
}

/**
 * Starts a thread, and resolves when its module has loaded. If the module fails to load or `signal`
 * aborts, it terminates the thread and rejects.
 */
export async function openChannel(
  startEndpoint: (listener: EndpointListener) => Endpoint,
  signal: AbortSignal,
  listener: ChannelListener,
): Promise<Channel> {
  const { promise, resolve, reject } = Promise.withResolvers<Channel>();
  let isReady = false;
  const endpoint = startEndpoint({
    onMessage(message) {
      if (isReady) return void (Array.isArray(message) && listener.onReply(message as Reply));
      const handshake = message as Handshake | null | undefined;
      if (handshake?.millpond === "failed") {
        reject(createLoadError("its module failed to load", decodeError(handshake.error)));
      }
      if (handshake?.millpond !== "ready") return;
      isReady = true;
      endpoint.setReferenced(false);
      resolve(new Channel(endpoint, handshake.memory));
    },
    onExit: (cause) =>
      isReady ? listener.onExit(cause) : reject(createLoadError(EXITED_EARLY, cause)),
  });
  signal.addEventListener("abort", () => reject(signal.reason));
  try {
    return await promise;
  } catch (error) {
    endpoint.terminate();
    throw error;
  }
}

function isScalar(value: unknown): boolean {
  if (typeof value === "string") return value.length <= MAX_SCALAR_LENGTH;
  return typeof value === "number" || typeof value === "boolean" || value === undefined ||
    value === null;
}

function createLoadError(reason: string, cause: unknown): UnusableObjectError {
  // Bun reports several syntax errors as an `AggregateError`, whose own message only counts them.
  const errors: unknown[] = cause instanceof AggregateError ? [cause, cause.errors[0]] : [cause];
  const detail = errors.map((error) => error instanceof Error ? error.message : error).join(": ");
  return new UnusableObjectError(`Cannot start a thread as ${reason}: ${detail}`, { cause });
}
