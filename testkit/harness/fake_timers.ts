import { type Clock, MAX_TIMER_DELAY } from "../../src/contract/clock.ts";
import { intercept, type Undo, wrapFunction } from "./host.ts";

/** The result of `setTimeout` on Node, Bun and Deno. In a browser it is a number. */
interface Handle {
  readonly _destroyed?: boolean;
  refresh?(): Handle;
}

type AnyFunction = (...args: unknown[]) => unknown;

/** Replaces the global timers and clocks for one pool, so that it runs on virtual time. */
export class FakeTimers {
  /** The offset of `Date.now()` from the virtual clock, in milliseconds. */
  wallOffset: number;

  readonly #clock: Clock;
  readonly #monotonicOffset: number;
  /** Maps each timer that is not cleared to the function that cancels its next run. */
  readonly #timers = new Map<Handle, () => void>();
  #stopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.wallOffset = Date.now() - clock.now();
    this.#monotonicOffset = Math.ceil(performance.now()) - clock.now();
  }

  get wallTime(): number {
    return this.#clock.now() + this.wallOffset;
  }

  get monotonicTime(): number {
    return this.#clock.now() + this.#monotonicOffset;
  }

  /**
   * Sets a fake timer. Its handle is that of a real timer that never fires, so it has every method.
   */
  set(set: AnyFunction, [callback, delay, ...rest]: unknown[], repeats: boolean): Handle {
    const requested = Math.trunc(Number(delay));
    const period = requested >= 1 && requested <= MAX_TIMER_DELAY ? requested : 1;
    const handle = set(() => {}, MAX_TIMER_DELAY) as Handle;
    const arm = () => {
      this.#timers.get(handle)?.();
      this.#timers.set(handle, this.#clock.schedule(fire, period, false));
      return handle;
    };
    function fire(): void {
      if (handle._destroyed) return;
      if (repeats) arm();
      (callback as AnyFunction).apply(handle, rest);
    }
    if (handle.refresh !== undefined) handle.refresh = arm;
    if (this.#stopped) clearTimeout(handle as never);
    return arm();
  }

  clear(handle: unknown): void {
    this.#timers.get(handle as Handle)?.();
    this.#timers.delete(handle as Handle);
  }

  stop(): void {
    this.#stopped = true;
    for (const handle of this.#timers.keys()) clearTimeout(handle as never);
  }
}

/** Redirects the global timers and clocks to the result of `getCurrent`, if that is defined. */
export function installFakeTimers(getCurrent: () => FakeTimers | undefined): Undo[] {
  const timers = ["Timeout", "Interval"].flatMap((kind) => [
    intercept(globalThis, `set${kind}`, (set, args) => {
      const fakeTimers = typeof args[0] === "function" ? getCurrent() : undefined;
      return fakeTimers?.set(set, args, kind === "Interval") ?? set(...args);
    }),
    intercept(globalThis, `clear${kind}`, (clear, [handle]) => {
      getCurrent()?.clear(handle);
      return clear(handle);
    }),
  ]);
  return [
    ...timers,
    intercept(performance, "now", (now) => getCurrent()?.monotonicTime ?? now()),
    intercept(Date, "now", (now) => getCurrent()?.wallTime ?? now()),
    wrapFunction(globalThis, "Date", {
      construct: (target, args, newTarget) =>
        Reflect.construct(
          target,
          args.length === 0 && getCurrent() ? [Date.now()] : args,
          newTarget,
        ),
    }),
    intercept(AbortSignal, "timeout", (timeout, [delay]) => {
      if (getCurrent() === undefined) return timeout(delay);
      const controller = new AbortController();
      const reason = new DOMException("The operation timed out", "TimeoutError");
      setTimeout(() => controller.abort(reason), delay as number);
      return controller.signal;
    }),
  ];
}
