import type { WaitGroup } from "../../internal/wait_group.ts";
import type { ListNode } from "../../util/linked_list.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";

/** A call to `addObject` or `preparePool`. */
export interface AddRequest extends ListNode<AddRequest> {
  /** True for `preparePool`, which fills the sub-pool to its minimums. */
  readonly fillsMinimums: boolean;
  /** Has one part while the request is queued, and one for each attempt that it awaits. */
  readonly waitGroup: WaitGroup;
  /** How many more creates it may start. */
  remainingCount: number;
}

/** The state of an entry from the call to `create` until its first hooks have passed or failed. */
export class CreateAttempt {
  /** The requests that await the result. */
  readonly requests: Set<AddRequest> = new Set();
  /** Whether a request started it, so that the object is added to the idle list first. */
  readonly isRequested: boolean;
  /** The value that `create` returned. Written by `HookRunner`. */
  result: unknown;
  // Written by `creation.ts`.
  /** Whether `invalidateAll` has cancelled it, so that its failure rejects no caller. */
  isCancelled = false;
  /** Defined if the object has called `invalidate`. It holds the `cause`, if there was one. */
  invalidation: ErrorOptions | undefined;
  #controller: AbortController | undefined;

  constructor(request: AddRequest | undefined) {
    this.isRequested = request !== undefined;
    if (request !== undefined) this.addRequest(request);
  }

  /** Allocated on first use, as it costs more than the rest of a synchronous create. */
  get controller(): AbortController {
    return this.#controller ??= new AbortController();
  }

  addRequest(request: AddRequest): void {
    if (!request.waitGroup.pending || this.requests.has(request)) return;
    request.waitGroup.add();
    this.requests.add(request);
  }

  abortSignal(reason: unknown): void {
    ROOT_CONTEXT.runInAsyncScope(() => this.controller.abort(reason));
  }

  /** Whether `error` is the abort reason of the signal, or has that as its `cause`. */
  isAbortError(error: unknown): boolean {
    const signal = this.#controller?.signal;
    if (!signal?.aborted) return false;
    return error === signal.reason || (error as Error | null)?.cause === signal.reason;
  }
}
