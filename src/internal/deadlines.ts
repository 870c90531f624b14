import { type Clock, MAX_TIMER_DELAY, systemClock, TIMER_TOLERANCE } from "../contract/clock.ts";
import { PriorityQueue, QueueNode } from "../util/priority_queue.ts";
import { RESOLVED } from "../util/promises.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";

/** The owner of a deadline. */
export interface Expiring {
  expire(): void;
}

/** Its `rank` is the time at which it expires. */
export type Deadline = QueueNode<Expiring>;

const NOT_QUEUED = -1;

/** How many microtasks a system timer outlives its last caller, so that the next call reuses it. */
const LINGER_MICROTASK_COUNT = 8;

/**
 * Many deadlines on one timer. Setting a timer costs several borrows, so it is set in a microtask,
 * by when the deadline is often removed, and it is left to fire early instead of being moved later.
 */
export class Deadlines {
  readonly #clock: Clock;
  readonly #queue = new PriorityQueue<Deadline>();
  #sequence = 0;
  /** How many callers are waiting. While there is one, the timer keeps the process alive. */
  #refCount = 0;
  /** How far fake timers have run ahead of the system clock, which they do not advance. */
  #skew = 0;
  #cancelTimer: (() => void) | undefined;
  #timerTime = 0;
  #isTimerRefed = false;
  /** The `setTimeout` in use when the timer was set. A test may install or remove fake timers. */
  #timerFunction: unknown;
  /** The value of `#sequence` when the pending timer update was queued. */
  #queuedSequence = NOT_QUEUED;
  #lingerCount = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Has `owner` expire at `start + duration`. Equal deadlines expire in order of arrival. */
  add(owner: Expiring, start: number, duration: number): Deadline {
    return this.set(new QueueNode(owner), start, duration);
  }

  /** Like {@linkcode Deadlines.add}, for a reusable deadline that is not currently set. */
  set(deadline: Deadline, start: number, duration: number): Deadline {
    deadline.rank = this.getExpiryTime(start, duration);
    deadline.order = this.#sequence++;
    this.#queue.push(deadline);
    if (deadline.rank < this.#timerTime || !this.#hasTimer) this.#queueUpdate();
    return deadline;
  }

  /** The `rank` that a deadline would have if it were set now. */
  getExpiryTime(start: number, duration: number): number {
    return start + this.#skew + duration;
  }

  /** Sets a deadline again from its `expire`, ahead of any other deadline at `time`. */
  postpone(deadline: Deadline, time: number): void {
    this.#queue.setPriority(deadline, time, -1);
  }

  remove(deadline: Deadline | undefined): void {
    if (deadline === undefined) return;
    this.#queue.remove(deadline);
    if (this.#queue.size === 0) this.#queueUpdate();
  }

  /** Keeps the process alive until a matching {@linkcode Deadlines.unref}. */
  ref(): void {
    this.#refCount++;
    this.#lingerCount = 0;
    if (!this.#isTimerRefed) this.#queueUpdate();
  }

  unref(): void {
    if (--this.#refCount === 0 && this.#isTimerRefed) this.#queueUpdate();
  }

  /** Updates the timer now, instead of in a microtask. */
  arm(): void {
    // The timer must not retain the stores of the request that sets it.
    if (!this.#isTimerCurrent()) ROOT_CONTEXT.runInAsyncScope(this.#setTimer, this);
  }

  get #hasTimer(): boolean {
    return this.#cancelTimer !== undefined && this.#timerFunction === setTimeout;
  }

  #setTimer(): void {
    // This comes first, as Deno's first read of `setTimeout` runs microtasks, which may set a timer.
    this.#timerFunction = setTimeout;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    const { first } = this.#queue;
    if (first === undefined) return;
    const now = this.#clock.now() + this.#skew;
    this.#timerTime = Math.min(first.rank, now + MAX_TIMER_DELAY);
    this.#isTimerRefed = this.#refCount > 0;
    // A negative delay tells the system clock that the deadline is already late.
    const delay = Math.max(this.#clock === systemClock ? -Infinity : 0, this.#timerTime - now);
    // Deno's first `setTimeout` runs microtasks, and so can re-enter this method.
    const placeholder = this.#cancelTimer = () => {};
    const cancel = this.#clock.schedule(() => this.#expireDeadlines(), delay, this.#isTimerRefed);
    if (this.#cancelTimer === placeholder) this.#cancelTimer = cancel;
    else cancel();
  }

  #isTimerCurrent(): boolean {
    const { first } = this.#queue;
    if (first === undefined) return this.#cancelTimer === undefined;
    return this.#hasTimer && this.#timerTime <= first.rank &&
      this.#isTimerRefed === this.#refCount > 0;
  }

  #queueUpdate(): void {
    if (this.#queuedSequence !== NOT_QUEUED || this.#isTimerCurrent()) return;
    this.#queuedSequence = this.#sequence;
    void RESOLVED.then(this.#runQueuedUpdate);
  }

  readonly #runQueuedUpdate = (): void => {
    // A hook that settled at once may have started the next, which also gets one microtask.
    const hasNewDeadline = this.#queuedSequence !== this.#sequence;
    this.#queuedSequence = NOT_QUEUED;
    const isLingering = this.#clock === systemClock && this.#queue.size === 0 &&
      this.#lingerCount++ < LINGER_MICROTASK_COUNT;
    if (hasNewDeadline || isLingering) this.#queueUpdate();
    else this.arm();
  };

  #expireDeadlines(): void {
    this.#cancelTimer = undefined;
    let now = this.#clock.now() + this.#skew;
    if (this.#clock === systemClock && now < this.#timerTime - TIMER_TOLERANCE) {
      this.#skew += this.#timerTime - now;
      // Deadlines that were set at one fake instant differ slightly in real time.
      now = this.#timerTime + TIMER_TOLERANCE;
    }
    // A deadline that an `expire` adds waits for the next timer, so that this loop ends.
    const endSequence = this.#sequence;
    for (let next; (next = this.#queue.first) && next.rank <= now && next.order < endSequence;) {
      this.#queue.remove(next);
      next.owner.expire();
    }
    this.arm();
  }
}
