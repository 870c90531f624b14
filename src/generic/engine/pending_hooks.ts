import { LinkedList, type ListNode } from "../../util/linked_list.ts";

/** No hook counts as stalled within this many milliseconds, which a busy machine can lose. */
export const MIN_HEDGE_DELAY = 100;
/** The hedge delay of creates and destroys, which are costly to duplicate. */
export const LONG_HEDGE_DELAY = 1000;
/** Nor does a hook count as stalled within this multiple of its usual duration. */
const STALL_FACTOR = 4;
/** Each faster hook reduces the usual duration to this fraction, so that an outlier decays. */
const DURATION_DECAY = 0.75;

/**
 * The entries that are in one kind of hook. The pool expects each to serve a waiter, and starts
 * nothing else for that waiter. Once a hook is marked as stalled, it continues and its result is
 * used, but the pool hedges: it creates, activates or destroys another object in parallel.
 */
export class PendingHooks<Entry extends ListNode<Entry> & { readonly hookStartTime: number }> {
  /** The entries that are not stalled, oldest first. */
  readonly expected: LinkedList<Entry> = new LinkedList();
  /** How many entries there are, stalled or not. */
  size = 0;
  /** How long the slower of the recent hooks took, or -1 if none has succeeded. */
  usualDuration = -1;
  /** How many consecutive hooks have timed out. */
  timeoutCount = 0;
  #lastOvertakeTime = -Infinity;

  add(entry: Entry): void {
    this.size++;
    this.expected.push(entry);
  }

  remove(entry: Entry): void {
    this.size--;
    this.expected.remove(entry);
  }

  markStalled(entry: Entry | undefined = this.expected.first): void {
    if (entry !== undefined) this.expected.remove(entry);
  }

  recordSuccess(entry: Entry, now: number): void {
    this.usualDuration = Math.max(now - entry.hookStartTime, this.usualDuration * DURATION_DECAY);
    this.timeoutCount = 0;
    if (this.expected.size > Number(this.expected.has(entry))) this.#lastOvertakeTime = now;
  }

  recordFailure(isTimeout: boolean): void {
    this.timeoutCount = isTimeout ? this.timeoutCount + 1 : 0;
  }

  /** Records that another object has become ready while these hooks are pending. */
  recordOvertake(now: number): void {
    if (this.expected.size > 0) this.#lastOvertakeTime = now;
  }

  /**
   * When the oldest hook counts as stalled for a waiter, or `Infinity`. Age alone is no evidence:
   * if all hooks are slow, a second one would only double the work.
   *
   * @param hedgeDelay After this wait, one other object is tried without any other evidence.
   * @param hasAlternative Whether that is worth trying even if no such hook has ever succeeded.
   */
  getStallTime(waitStartTime: number, hedgeDelay: number, hasAlternative = false): number {
    if (this.expected.first === undefined) return Infinity;
    const { hookStartTime } = this.expected.first;
    const minAge = Math.max(MIN_HEDGE_DELAY, STALL_FACTOR * this.usualDuration);
    const wasOldAtArrival = waitStartTime - hookStartTime > Math.max(LONG_HEDGE_DELAY, minAge);
    if (wasOldAtArrival) return waitStartTime;
    if (this.#lastOvertakeTime >= hookStartTime) return hookStartTime + minAge;
    const isHedged = this.size > this.expected.size;
    if (isHedged || (this.usualDuration < 0 && !hasAlternative)) return Infinity;
    return Math.max(hookStartTime, waitStartTime) + Math.max(hedgeDelay, minAge);
  }
}
