import { WaitGroup } from "../../internal/wait_group.ts";
import { RESOLVED } from "../../util/promises.ts";
import { DURATION, validateOptions } from "../../util/validation.ts";
import type { DrainOptions } from "../options.ts";
import { abortCreate } from "./creation.ts";
import { ACTIVE } from "./entry.ts";
import type { Evictor } from "./evictor.ts";
import { retireEntry, revokeEntry } from "./lifecycle.ts";
import type { PoolState } from "./pool_state.ts";
import { rejectWaiter } from "./waiters.ts";

/** Implements `close` and `drain`. */
export class Shutdown {
  readonly #pool: PoolState;
  readonly #evictor: Readonly<Evictor>;
  /** Resolves when no hook is pending. */
  #closed: WaitGroup | undefined;
  /** Resolves when no object is active either. */
  #drained: PromiseWithResolvers<void> | undefined;
  #hasEmittedClose = false;

  constructor(pool: PoolState, evictor: Readonly<Evictor>) {
    this.#pool = pool;
    this.#evictor = evictor;
  }

  close(): Promise<void> {
    const { promise } = this.#closed ??= new WaitGroup(this.#pool.deadlines);
    this.#pool.loop.runBatch(() => this.#stopPool());
    this.#pool.deadlines.arm();
    return promise;
  }

  async drain(options: DrainOptions | undefined): Promise<void> {
    validateOptions("drain", options, { validators: { timeout: DURATION } });
    const { deadlines, loop, clock } = this.#pool;
    const { timeout = Infinity } = options ?? {};
    const { promise } = this.#drained ??= Promise.withResolvers();
    loop.runBatch(() => this.#pool.status === "open" && this.#setStatus("draining"));
    const expire = () => loop.runBatch(() => this.#forceClose());
    if (timeout === 0) {
      expire();
      // If a hook has called `drain`, that hook is pending only after it has returned.
      void RESOLVED.then(expire);
    }
    if (timeout === 0 || timeout === Infinity) return promise;
    const deadline = deadlines.add({ expire }, clock.now(), timeout);
    deadlines.ref();
    deadlines.arm();
    await promise;
    deadlines.unref();
    deadlines.remove(deadline);
    deadlines.arm();
  }

  #setStatus(status: "draining" | "closed"): void {
    const { loop, subPools } = this.#pool;
    this.#pool.status = status;
    loop.afterDispatch = () => this.#checkProgress();
    for (const subPool of subPools.values()) loop.markDirty(subPool);
  }

  #checkProgress(): void {
    const { status, events, hooks, totals: { activeCount, waiterCount, size } } = this.#pool;
    if (status === "draining" && activeCount + waiterCount === 0) void this.close();
    if (status === "draining" || size > activeCount || hooks.pendingCalls.size > 0) return;
    this.#closed?.resolve();
    this.#closed = undefined;
    if (activeCount === 0) {
      this.#drained?.resolve();
      this.#drained = undefined;
    }
    if (this.#hasEmittedClose) return;
    this.#hasEmittedClose = true;
    events.emitForKey(undefined, "close", {});
  }

  #stopPool(): void {
    const pool = this.#pool;
    if (pool.status === "closed") return;
    this.#setStatus("closed");
    this.#evictor.stop();
    const subPools = [...pool.subPools.values()];
    for (const { waiters } of subPools) {
      while (waiters.first) rejectWaiter(pool, waiters.first, pool.createClosedError("borrow"));
    }
    for (const entry of subPools.flatMap(({ newEntries }) => [...newEntries])) {
      retireEntry(pool, entry, "closed");
      abortCreate(entry, pool.createClosedError("create an object"));
    }
    for (const entry of pool.listEntries()) {
      if (entry.status !== ACTIVE) retireEntry(pool, entry, "closed");
    }
  }

  #forceClose(): void {
    const pool = this.#pool;
    this.#stopPool();
    for (const entry of pool.listEntries()) revokeEntry(pool, entry, { reason: "drain" });
    pool.hooks.abandonAll(pool.createClosedError("wait for a hook"));
  }
}
