import { systemClock } from "../../contract/clock.ts";
import { type PoolEvent, subscribe } from "./events.ts";
import type { InstrumentablePool } from "./types.ts";

/** What is timed: a create, a borrower's wait, and a lease. */
export type Timing = "create" | "wait" | "use";

/** One object, from its `create` event to its `destroy` event. */
interface TrackedObject {
  readonly key: unknown;
  /** When each of its current leases started. A shared object can have several. */
  readonly leaseStartTimes: number[];
}

/** Finds the object that an event refers to. Several objects can be the same primitive value. */
class ObjectTracker {
  /** Oldest first. Among those of one key, all but the last are being destroyed. */
  readonly #objectsByValue = new Map<unknown, TrackedObject[]>();

  add({ key, object }: PoolEvent): TrackedObject {
    const tracked = { key, leaseStartTimes: [] };
    this.#objectsByValue.set(object, [...this.#objectsByValue.get(object) ?? [], tracked]);
    return tracked;
  }

  /** Adds an object that was created before the pool was instrumented. */
  getOrAdd(event: PoolEvent): TrackedObject {
    const objects = this.#objectsByValue.get(event.object);
    return objects?.findLast(({ key }) => Object.is(key, event.key)) ?? this.add(event);
  }

  remove(event: PoolEvent): TrackedObject | undefined {
    const objects = this.#objectsByValue.get(event.object) ?? [];
    const index = objects.findIndex(({ key }) => Object.is(key, event.key));
    if (index < 0) return undefined;
    if (objects.length === 1) this.#objectsByValue.delete(event.object);
    return objects.splice(index, 1)[0];
  }
}

/** Calls `record` with each duration, in milliseconds. Returns the function that unsubscribes. */
export function subscribeToTimings(
  pool: InstrumentablePool,
  record: (timing: Timing, duration: number) => void,
): () => void {
  const { clock = systemClock } = pool.options;
  const tracker = new ObjectTracker();
  return subscribe(pool, {
    create(event) {
      tracker.add(event);
      record("create", event.duration);
    },
    borrow(event) {
      tracker.getOrAdd(event).leaseStartTimes.push(clock.now());
      record("wait", event.duration);
    },
    return(event) {
      removeClosest(tracker.getOrAdd(event).leaseStartTimes, clock.now() - event.duration);
      record("use", event.duration);
    },
    // A lease that is invalidated or revoked has no other event.
    destroy(event) {
      for (const startTime of tracker.remove(event)?.leaseStartTimes ?? []) {
        record("use", clock.now() - startTime);
      }
    },
  });
}

/** A `return` event identifies its lease only by its duration. `times` is in ascending order. */
function removeClosest(times: number[], time: number): void {
  let index = 0;
  while (index + 1 < times.length && times[index + 1]! - time < time - times[index]!) index++;
  times.splice(index, 1);
}
