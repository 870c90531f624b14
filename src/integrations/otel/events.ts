import type { JobOutcome } from "../../jobs/job_context.ts";
import type { InstrumentablePool } from "./types.ts";

/** The fields of a pool's events. Each event has only some of them. */
export interface PoolEvent {
  readonly key?: unknown;
  readonly object: unknown;
  readonly duration: number;
  readonly outcome: JobOutcome;
  readonly error?: unknown;
}

type EventName = Parameters<InstrumentablePool["on"]>[0];

/** Adds each of `listeners` to `pool`, and returns the function that removes them all. */
export function subscribe(
  pool: InstrumentablePool,
  listeners: { [Name in EventName]?: (event: PoolEvent) => void },
): () => void {
  const subscriptions = Object.entries(listeners)
    .map(([name, listener]) => pool.on(name as EventName, listener as (event: object) => void));
  return () => {
    for (const unsubscribe of subscriptions.splice(0)) unsubscribe();
  };
}
