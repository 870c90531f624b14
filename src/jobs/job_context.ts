import { type Clock, systemClock } from "../contract/clock.ts";
import { JobTimeoutError } from "../contract/errors.ts";
import { Deadlines } from "../internal/deadlines.ts";
import type { JobDefaults } from "./options.ts";

/** The key under which a pool exposes its {@linkcode JobContext}. */
export const JOB_CONTEXT = Symbol("jobContext");

/**
 * How a job ended: it returned, it threw, its `signal` aborted or its reader cancelled, its `timeout`
 * or `readTimeout` elapsed, or the pool revoked its lease.
 */
export type JobOutcome = "succeeded" | "failed" | "aborted" | "timeout" | "lost";

/** The payload of the `job` event. */
export interface JobEvent {
  /** How the job ended. */
  readonly outcome: JobOutcome;
  /** The milliseconds from the start of its lease to that outcome. */
  readonly duration: number;
  /** What its caller was rejected with, unless it succeeded. */
  readonly error?: unknown;
}

/** What a pool provides to its jobs, besides leases. */
export interface JobHost {
  readonly clock: Clock;
  /** How an error message names the pool. */
  getDisplayName?(): string;
  /** The current value of the `jobDefaults` option. */
  getJobDefaults?(): JobDefaults | undefined;
  /** False for a pool with no factory, whose objects `use` keeps by default after an error. */
  canReplaceObjects?(): boolean;
  /** Emits an error that no caller receives. */
  emitError?(error: unknown): void;
  /** Whether the `job` event has a listener. Without one, a job need not read the clock. */
  hasJobListener?(): boolean;
  /** @param key The `key` of the job's lease record. */
  emitJob?(event: JobEvent, key: unknown): void;
}

/** The state that all jobs of one pool share, through any view or decorator. */
export class JobContext {
  readonly host: JobHost;
  /** The jobs' timeouts and grace periods. */
  readonly deadlines: Deadlines;
  #abortedCount = 0;

  constructor(host: JobHost) {
    this.host = host;
    this.deadlines = new Deadlines(host.clock);
  }

  /** How many jobs were aborted, timed out or lost their object: `stats.cutShortCount`. */
  get abortedCount(): number {
    return this.#abortedCount;
  }

  /** Returns what follows "Cannot" in the error of an aborted job. `subject` names the job. */
  describeAction(subject: string): string {
    return `finish ${subject} on ${this.host.getDisplayName?.() ?? "the pool"}`;
  }

  /**
   * Counts the outcome of a job, and emits the `job` event.
   *
   * @param startTime `undefined` if the job began with no listener, and so did not read the clock.
   */
  recordOutcome(
    outcome: JobOutcome,
    error: unknown,
    startTime: number | undefined,
    key: unknown,
  ): void {
    if (outcome !== "succeeded" && outcome !== "failed") this.#abortedCount++;
    if (startTime === undefined || !this.host.hasJobListener?.()) return;
    const duration = this.host.clock.now() - startTime;
    const event = outcome === "succeeded" ? { outcome, duration } : { outcome, duration, error };
    this.host.emitJob?.(event, key);
  }

  /** The error of a job for which `option`, set to `duration` milliseconds, has elapsed. */
  createTimeoutError(
    action: string,
    option: "timeout" | "readTimeout",
    duration: number,
  ): JobTimeoutError {
    const reason = option === "timeout"
      ? `it took more than its 'timeout' of ${duration} ms`
      : `its stream was not read within its 'readTimeout' of ${duration} ms`;
    return new JobTimeoutError(`Cannot ${action} as ${reason}`);
  }
}

/** The context of a pool that has no clock, name or events of its own. */
export function createDefaultJobContext(): JobContext {
  return new JobContext({ clock: systemClock });
}
