const MAX_INTERVAL_MS = 900_000;
const MIN_INTERVAL_MS = 60_000;

/** When a pool next shrinks: the closer its idle count is to its peak, the sooner. */
export class ErosionSchedule {
  readonly #factor: number;
  #peakIdleCount = 1;
  #nextShrinkTime = 0;

  /** @param factor Multiplies every interval. */
  constructor(now: number, factor: number) {
    this.#factor = factor;
    this.startInterval(now, 0);
  }

  isDue(now: number): boolean {
    return now > this.#nextShrinkTime;
  }

  startInterval(now: number, idleCount: number): void {
    this.#peakIdleCount = Math.max(this.#peakIdleCount, idleCount);
    const reduction = (MAX_INTERVAL_MS - MIN_INTERVAL_MS) * idleCount / this.#peakIdleCount;
    this.#nextShrinkTime = now + Math.trunc((MAX_INTERVAL_MS - reduction) * this.#factor);
  }
}
