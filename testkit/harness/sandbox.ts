import { type FakeTimers, installFakeTimers } from "./fake_timers.ts";
import {
  createStorage,
  EXCEPTION,
  type Host,
  intercept,
  interceptUncaughtErrors,
  preserveStore,
  type Storage,
  type Undo,
} from "./host.ts";
import { createTurnCounter } from "./next_task.ts";

/** More microtasks than this in one event loop turn count as a busy loop. */
const MAX_MICROTASKS_PER_TURN = 5000;

/** A pending timer of the pool. */
export interface PoolTimer {
  readonly delay: number;
  readonly repeats: boolean;
  readonly keepAlive: boolean;
  /** The first due time of a real timer, on the scale of `performance.now()`. */
  readonly firesAt?: number;
}

/** The result of `setTimeout` on Node, Bun and Deno. In a browser it is a number. */
interface Handle {
  readonly _destroyed?: boolean;
  hasRef?(): boolean;
}

interface Owner {
  /** Whether `error` is known to originate from this owner. */
  owns(error: unknown): boolean;
  onUncaughtError(kind: string, error: unknown): void;
  onBusyLoop(): void;
}

/**
 * Isolates one pool's effects on the process: its uncaught errors go to the owner, and its timers
 * are tracked. The globals are patched only while a sandbox is open.
 */
export class Sandbox {
  static readonly #openSandboxes = new Set<Sandbox>();
  static readonly #timerOwners = new Map<Handle, Sandbox>();
  static #storage: Storage<Sandbox> | undefined;
  static #undo: Undo[] = [];

  /** The replacement for the global timers and clocks in this sandbox, if it uses fake time. */
  fakeTimers: FakeTimers | undefined;
  /** Multiplies `MAX_MICROTASKS_PER_TURN`. */
  limitMultiplier = 1;

  readonly #owner: Owner;
  readonly #timers = new Map<Handle, Omit<PoolTimer, "keepAlive">>();
  readonly #countMicrotask = createTurnCounter();

  constructor(owner: Owner) {
    this.#owner = owner;
    if (Sandbox.#openSandboxes.size === 0) Sandbox.#installHooks();
    Sandbox.#openSandboxes.add(this);
  }

  /** Whether this runtime can attribute a real timer to the pool. */
  get canTrackTimers(): boolean {
    return Sandbox.#storage !== undefined;
  }

  get timers(): PoolTimer[] {
    return [...this.#timers]
      .filter(([handle]) => !handle._destroyed)
      .map(([handle, timer]) => ({ ...timer, keepAlive: handle.hasRef?.() ?? false }));
  }

  /** Runs pool code. All asynchronous work that `callback` starts belongs to this sandbox. */
  run<R>(callback: () => R): R {
    return Sandbox.#storage === undefined ? callback() : Sandbox.#storage.run(this, callback);
  }

  /** Runs a pool callback that has no caller, and reports an exception as uncaught. */
  runDetached(callback: () => void): void {
    try {
      this.run(callback);
    } catch (error) {
      this.#owner.onUncaughtError(EXCEPTION, error);
    }
  }

  close(): void {
    this.fakeTimers?.stop();
    Sandbox.#openSandboxes.delete(this);
    if (Sandbox.#openSandboxes.size > 0) return;
    for (const undo of Sandbox.#undo.reverse()) undo();
    // An unreferenced timer keeps running, because other pools can share it.
    for (const handle of Sandbox.#timerOwners.keys()) {
      if (handle.hasRef?.() !== false) clearTimeout(handle as never);
    }
    Sandbox.#timerOwners.clear();
  }

  static #installHooks(): void {
    Sandbox.#storage ??= createStorage(globalThis as unknown as Host);
    Sandbox.#undo = interceptUncaughtErrors(globalThis as unknown as Host, Sandbox.#handleUncaught);
    if (Sandbox.#storage === undefined) return;
    Sandbox.#undo.push(
      preserveStore(globalThis as unknown as Host, Sandbox.#storage),
      intercept(Promise, "resolve", (resolve, args) => {
        return Sandbox.#isBusyLooping() ? new Promise(() => {}) : resolve(...args);
      }),
      intercept(globalThis, "queueMicrotask", (queue, args) => {
        return Sandbox.#isBusyLooping() ? undefined : Sandbox.#defer(queue, args);
      }),
    );
    if ("setImmediate" in globalThis) {
      Sandbox.#undo.push(intercept(globalThis, "setImmediate", Sandbox.#defer));
    }
    for (const kind of ["Timeout", "Interval"]) {
      Sandbox.#undo.push(
        intercept(
          globalThis,
          `set${kind}`,
          (set, args) => Sandbox.#setTimer(set, args, kind !== "Timeout"),
        ),
        intercept(globalThis, `clear${kind}`, (clear, [handle]) => {
          Sandbox.#removeTimer(handle as Handle);
          return clear(handle);
        }),
      );
    }
    Sandbox.#undo.push(...installFakeTimers(() => Sandbox.#storage!.getStore()?.fakeTimers));
  }

  /** Counts a microtask of the running pool, and returns whether it exceeds the limit. */
  static #isBusyLooping(): boolean {
    const sandbox = Sandbox.#storage!.getStore();
    if (
      sandbox === undefined ||
      sandbox.#countMicrotask() <= MAX_MICROTASKS_PER_TURN * sandbox.limitMultiplier
    ) return false;
    sandbox.#owner.onBusyLoop();
    return true;
  }

  /** Wraps a deferred callback, because some runtimes report its error without an async context. */
  static #defer(defer: (...args: unknown[]) => unknown, args: unknown[]): unknown {
    const sandbox = Sandbox.#storage?.getStore();
    const [callback, ...rest] = args;
    if (sandbox === undefined || typeof callback !== "function") return defer(...args);
    // A loop of immediates must not outlive the run.
    return defer(() =>
      Sandbox.#openSandboxes.size > 0 && sandbox.runDetached(() => callback(...rest))
    );
  }

  static #setTimer(
    set: (...args: unknown[]) => unknown,
    args: unknown[],
    repeats: boolean,
  ): unknown {
    const sandbox = Sandbox.#storage?.getStore();
    const [callback, delay, ...rest] = args;
    if (sandbox === undefined || sandbox.fakeTimers || typeof callback !== "function") {
      return set(...args);
    }
    const handle = set(() => {
      if (!repeats) Sandbox.#removeTimer(handle);
      sandbox.runDetached(() => callback.apply(handle, rest));
    }, delay) as Handle;
    Sandbox.#timerOwners.set(handle, sandbox);
    const length = Number(delay ?? 0);
    sandbox.#timers.set(handle, { delay: length, repeats, firesAt: performance.now() + length });
    return handle;
  }

  static #removeTimer(handle: Handle): void {
    const sandbox = Sandbox.#timerOwners.get(handle);
    if (sandbox !== undefined) sandbox.#timers.delete(handle);
    Sandbox.#timerOwners.delete(handle);
  }

  static #handleUncaught(kind: string, error: unknown): boolean {
    const open = [...Sandbox.#openSandboxes];
    const source = Sandbox.#storage?.getStore() ??
      open.find((sandbox) => sandbox.#owner.owns(error));
    // Without `AsyncLocalStorage`, the error is attributed to every running pool.
    const candidates = source ? [source] : Sandbox.#storage ? [] : open;
    for (const sandbox of candidates) sandbox.#owner.onUncaughtError(kind, error);
    return candidates.length > 0;
  }
}
