import type { Deadline, Deadlines } from "./deadlines.ts";
import { QueueNode } from "../util/priority_queue.ts";

/**
 * A deadline whose time changes often. It is never moved later, because that costs more than an
 * occasional early call, so its callback must check the time.
 */
export class WakeTimer {
  #time = Infinity;
  readonly #deadlines: Deadlines;
  readonly #deadline: Deadline = new QueueNode(this);
  readonly #callback: (time: number) => void;

  /** @param callback Receives the time that the timer was set for. */
  constructor(deadlines: Deadlines, callback: (time: number) => void) {
    this.#deadlines = deadlines;
    this.#callback = callback;
  }

  /** Has the callback run no later than `time`. `Infinity` cancels the timer. */
  scheduleBy(time: number): void {
    if (time !== this.#time && (time < this.#time || time === Infinity)) this.#set(time);
  }

  #set(time: number): void {
    this.#deadlines.remove(this.#deadline);
    this.#time = time;
    if (time !== Infinity) this.#deadlines.set(this.#deadline, time, 0);
  }

  expire(): void {
    const time = this.#time;
    this.#time = Infinity;
    this.#callback(time);
  }
}
