/** A listener for the abort of a signal. */
export interface Abortable {
  abort(reason: unknown): void;
}

/**
 * The listeners of one signal, behind a single event listener. Runtimes scan the event listeners of
 * a signal on every change, and warn about more than ten.
 */
class ListenerGroup {
  readonly #signal: AbortSignal;
  // Most signals belong to one request, and never need the `Set`.
  #first: Abortable | undefined = undefined;
  #others: Set<Abortable> | undefined = undefined;
  readonly #dispatch = (): void => {
    const { reason } = this.#signal;
    this.#first?.abort(reason);
    for (const listener of this.#others ?? []) listener.abort(reason);
  };

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  add(listener: Abortable): void {
    if (this.#isEmpty) {
      this.#signal.addEventListener("abort", this.#dispatch);
      this.#first = listener;
    } else {
      (this.#others ??= new Set()).add(listener);
    }
  }

  remove(listener: Abortable): void {
    if (this.#first === listener) this.#first = undefined;
    else if (!this.#others?.delete(listener)) return;
    if (this.#isEmpty) this.#signal.removeEventListener("abort", this.#dispatch);
  }

  get #isEmpty(): boolean {
    return this.#first === undefined && !this.#others?.size;
  }
}

/** Its constructor returns `target`, so a subclass adds its private fields to that object. */
class PrivateFieldTarget {
  constructor(target: object) {
    return target;
  }
}

/** Stores a group in a private field of its signal. A `WeakMap` doubles the cost of a new signal. */
class GroupField extends PrivateFieldTarget {
  readonly #group: ListenerGroup;

  constructor(signal: AbortSignal) {
    super(signal);
    this.#group = new ListenerGroup(signal);
  }

  static get(signal: AbortSignal): ListenerGroup | undefined {
    return #group in signal ? signal.#group : undefined;
  }

  static getOrCreate(signal: AbortSignal): ListenerGroup {
    return GroupField.get(signal) ?? new GroupField(signal).#group;
  }
}

/** Has `signal` abort `listener`, which must call {@linkcode removeAbortListener} however it ends. */
export function addAbortListener(signal: AbortSignal, listener: Abortable): void {
  GroupField.getOrCreate(signal).add(listener);
}

/** Does nothing if `listener` is not listening to `signal`. */
export function removeAbortListener(signal: AbortSignal, listener: Abortable): void {
  GroupField.get(signal)?.remove(listener);
}
