import type { Deadline, Expiring } from "../internal/deadlines.ts";
import type { JobContext } from "./job_context.ts";

/**
 * Enforces `readTimeout`. It restarts for every chunk, so its deadline is moved only when that
 * expires. It does not keep the process alive.
 */
export class ReadTimer implements Expiring {
  readonly #context: JobContext;
  readonly #timeout: number;
  readonly #onTimeout: () => void;
  #deadline: Deadline | undefined;
  #expiryTime = Infinity;

  constructor(context: JobContext, timeout: number, onTimeout: () => void) {
    this.#context = context;
    this.#timeout = timeout;
    this.#onTimeout = onTimeout;
  }

  restart(): void {
    if (this.#timeout === Infinity) return;
    const { deadlines, host } = this.#context;
    const now = host.clock.now();
    this.#expiryTime = deadlines.getExpiryTime(now, this.#timeout);
    this.#deadline ??= deadlines.add(this, now, this.#timeout);
  }

  pause(): void {
    this.#expiryTime = Infinity;
  }

  cancel(): void {
    this.#context.deadlines.remove(this.#deadline);
    this.#deadline = undefined;
  }

  expire(): void {
    const deadline = this.#deadline!;
    if (this.#expiryTime === Infinity) this.#deadline = undefined;
    else if (this.#expiryTime <= deadline.rank) this.#onTimeout();
    else this.#context.deadlines.postpone(deadline, this.#expiryTime);
  }
}
