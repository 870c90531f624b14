import type { Clock } from "../../src/contract/clock.ts";
import { VirtualClock } from "../virtual_clock.ts";
import { FakeTimers } from "./fake_timers.ts";
import { nextTask } from "./next_task.ts";
import type { PoolTimer, Sandbox } from "./sandbox.ts";

/** A `Clock` is on the scale of `Date.now()`, so a pool can use 0 to mean "never". */
const EPOCH = 1e12;

/** More timers than this at one instant count as a busy loop. */
const MAX_TIMERS_PER_INSTANT = 1000;

/** The maximum advance of fake time in one pause, which lets a pool's zero-delay timers fire. */
const MAX_DRIFT_MS = 5;

/** The normal lateness of a real timer on a machine that is not overloaded. */
const JITTER_MS = 20;

/**
 * The source of a pool's time: `config.clock`, the faked globals, or the real globals. The first
 * two are virtual.
 */
export type TimeSource = "clock" | "fake" | "real";

/** The time of one pool. */
export class Time {
  /** The maximum lateness of the kit's real timers, in milliseconds. */
  lag = 0;
  /** The total lateness of the kit's real timers that exceeded `JITTER_MS`. */
  totalLag = 0;
  /** Multiplies `MAX_TIMERS_PER_INSTANT`. */
  limitMultiplier = 1;

  readonly #virtual: VirtualClock | undefined;
  readonly #timers = new Set<PoolTimer & { due: number }>();
  readonly #sandbox: Sandbox;
  readonly #settleDelay: number;
  readonly #onBusyLoop: () => void;
  #burst = { index: 0, size: 0 };

  constructor(
    sandbox: Sandbox,
    { source, settleDelay, onBusyLoop }: {
      source: TimeSource;
      settleDelay: number;
      onBusyLoop: () => void;
    },
  ) {
    this.#virtual = source === "real" ? undefined : new VirtualClock();
    if (source === "fake" && sandbox.canTrackTimers) {
      sandbox.fakeTimers = new FakeTimers(this.clock);
    }
    this.#sandbox = sandbox;
    this.#settleDelay = settleDelay;
    this.#onBusyLoop = onBusyLoop;
  }

  /** The clock for the pool's config. */
  readonly clock: Clock = {
    now: () => EPOCH + this.now,
    schedule: (callback, delay, keepAlive) => {
      if (this.#burst.index !== this.now) this.#burst = { index: this.now, size: 0 };
      if (++this.#burst.size > MAX_TIMERS_PER_INSTANT * this.limitMultiplier) {
        this.#onBusyLoop();
        return () => {};
      }
      delay = Math.max(0, Math.ceil(delay) || 0);
      const timer = { delay, due: this.now + delay, keepAlive, repeats: false };
      this.#timers.add(timer);
      const cancel = this.#virtual!.schedule(
        () => {
          this.#timers.delete(timer);
          this.#sandbox.runDetached(callback);
        },
        delay,
        keepAlive,
      );
      return () => {
        this.#timers.delete(timer);
        cancel();
      };
    },
  };

  get isVirtual(): boolean {
    return this.#virtual !== undefined;
  }

  get isFake(): boolean {
    return this.#sandbox.fakeTimers !== undefined;
  }

  get now(): number {
    return (this.#virtual ?? performance).now();
  }

  /** The pool's pending timers, real and virtual. */
  get timers(): PoolTimer[] {
    return [...this.#timers, ...this.#sandbox.timers];
  }

  get canTrackTimers(): boolean {
    return this.#virtual !== undefined || this.#sandbox.canTrackTimers;
  }

  /**
   * Runs the pending microtasks, immediates, and real timers of up to `settleDelay` milliseconds.
   */
  async pause(): Promise<void> {
    const start = performance.now();
    const drift = this.#sandbox.fakeTimers ? Math.min(this.#settleDelay, MAX_DRIFT_MS) : 0;
    await (this.#virtual?.advance(drift) ?? nextTask());
    await this.sleep(this.#settleDelay);
    // On a busy machine, the sleep can span a single event loop turn.
    for (let turn = 0; turn < this.#settleDelay / 2; turn++) await nextTask();
    this.#recordLag(performance.now() - start);
  }

  /** Waits for `duration` milliseconds of real time. */
  async sleep(duration: number): Promise<void> {
    const due = performance.now() + duration;
    await new Promise((resolve) => setTimeout(resolve, duration));
    this.#recordLag(performance.now() - due);
  }

  #recordLag(lag: number): void {
    this.lag = Math.max(this.lag, lag);
    if (lag > JITTER_MS) this.totalLag += lag;
  }

  async elapse(duration: number): Promise<void> {
    await (this.#virtual?.advance(duration) ?? this.sleep(duration));
  }

  /** Sets a timer for the kit. It fires before a later timer of the pool with the same `delay`. */
  setTimer(delay: number, callback: () => void): void {
    if (this.#virtual === undefined) setTimeout(callback, delay);
    else this.#virtual.schedule(callback, delay, false);
  }

  /** Shifts `Date.now()` by `step` milliseconds. It has an effect only on fake time. */
  stepWallClock(step: number): void {
    if (this.#sandbox.fakeTimers) this.#sandbox.fakeTimers.wallOffset += step;
  }

  /**
   * Advances virtual time to the next timer if that is due by `horizon`, and returns whether it
   * did.
   */
  async advanceToNextTimer(horizon: number): Promise<boolean> {
    const due = Math.min(...[...this.#timers].map((timer) => timer.due));
    if (due > horizon || due === Infinity) return false;
    await this.elapse(Math.max(0, due - this.now));
    return true;
  }
}
