import { type AsyncContext, captureContext, CURRENT_CONTEXT } from "../../util/runtime.ts";
import { LinkedList, type ListNode } from "../../util/linked_list.ts";

/** A pending call to `pool.connect`. */
export class ConnectRequest implements ListNode<ConnectRequest> {
  previous: ConnectRequest | undefined = undefined;
  next: ConnectRequest | undefined = undefined;
  /** Whether a client is connecting in its `context`. */
  isConnecting = false;
  readonly context: AsyncContext = captureContext();
}

/**
 * Selects the async context in which a client connects. The object pool calls `create` in no
 * request's context, but a tracer and a `password` function need the caller's, as on `pg.Pool`.
 */
export class ConnectRequests {
  readonly #pending = new LinkedList<ConnectRequest>();
  /** The request whose `borrowObject` is on the stack. */
  #current: ConnectRequest | undefined;

  /** Starts the borrow for `request`, which is pending until `remove`. */
  startBorrow<T>(request: ConnectRequest, pool: { borrowObject(): T }): T {
    this.#pending.push(this.#current = request);
    const borrow = pool.borrowObject();
    this.#current = undefined;
    return borrow;
  }

  remove(request: ConnectRequest): void {
    this.#pending.remove(request);
  }

  /** Calls `connect` in the context of a request that needs a client, if there is one. */
  async runInCallerContext<T>(connect: () => Promise<T>): Promise<T> {
    const request = this.#current ?? this.#findNotConnecting() ?? this.#pending.first;
    if (request !== undefined) request.isConnecting = true;
    try {
      return await (request?.context ?? CURRENT_CONTEXT).runInAsyncScope(connect);
    } finally {
      if (request !== undefined) request.isConnecting = false;
    }
  }

  #findNotConnecting(): ConnectRequest | undefined {
    let request = this.#pending.first;
    while (request?.isConnecting) request = request.next;
    return request;
  }
}
