import type { PoolErrorEvent } from "../contract/error_event.ts";
import { FUNCTION, validateArgument } from "../util/validation.ts";
import type { HookName } from "../contract/factory.ts";
import { isThenable } from "../util/promises.ts";

type Listener = (payload: never) => unknown;

/** A pool's events. A listener's failure is emitted as `error`, unless it is an `error` listener. */
export class Emitter<Events extends { error: PoolErrorEvent }> {
  /** Whether a frequent event has a listener. If not, a hot path need not create its payload. */
  hasFrequentListeners = false;
  readonly #names: readonly (keyof Events & string)[];
  readonly #frequentNames: readonly (keyof Events)[];
  // Each array is copied on write, so that a listener can subscribe or unsubscribe during `emit`.
  readonly #subscriptions = new Map<keyof Events, readonly { listener: Listener }[]>();

  constructor(names: readonly (keyof Events & string)[], frequentNames = names) {
    this.#names = names;
    this.#frequentNames = frequentNames;
  }

  on<Name extends keyof Events>(
    name: Name,
    listener: (payload: Events[Name]) => unknown,
  ): () => void {
    validateArgument("listen", "event", name, {
      expected: `one of ${this.#names.join(", ")}`,
      hasType: (value) => this.#names.some((known) => known === value),
    });
    validateArgument("listen", "listener", listener, FUNCTION);
    const all = this.#subscriptions;
    const subscription = { listener };
    all.set(name, [...all.get(name) ?? [], subscription]);
    this.#updateFrequentListeners();
    return () => {
      const rest = all.get(name)?.filter((other) => other !== subscription) ?? [];
      if (rest.length > 0) all.set(name, rest);
      else all.delete(name);
      this.#updateFrequentListeners();
    };
  }

  has(name: keyof Events): boolean {
    return this.#subscriptions.has(name);
  }

  emit<Name extends keyof Events>(name: Name, payload: Events[Name]): void {
    for (const { listener } of this.#subscriptions.get(name) ?? []) {
      this.runGuarded(() => listener(payload as never), name !== "error");
    }
  }

  /** Emits an error that no caller receives. */
  emitError(error: unknown, hook?: HookName): void {
    this.emit("error", hook === undefined ? { error } : { error, hook });
  }

  /** Runs a user's callback, whose throw or rejection must not reach the pool or the process. */
  runGuarded(callback: () => unknown, emitError = true): void {
    const onError = (error: unknown) => emitError && this.emitError(error);
    try {
      const result = callback();
      if (isThenable(result)) Promise.resolve(result).catch(onError);
    } catch (error) {
      onError(error);
    }
  }

  #updateFrequentListeners(): void {
    this.hasFrequentListeners = this.#frequentNames.some((name) => this.has(name));
  }
}
