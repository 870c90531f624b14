import type { CreateContext as PublicCreateContext } from "../contract/factory.ts";

/**
 * The argument of `create`. Users forward it, whole or spread, to another factory or as the options
 * of a borrow, so all three members are own, enumerable properties.
 */
export class CreateContext implements PublicCreateContext {
  static readonly #signalDescriptor: PropertyDescriptor = {
    enumerable: true,
    // One shared getter: a getter in an object literal would create a shape for each context.
    get(this: CreateContext): AbortSignal {
      return this.#source.controller.signal;
    },
  };
  declare readonly signal: AbortSignal;
  readonly invalidate: (cause?: unknown) => void;
  readonly retire: () => void;
  readonly #source: { readonly controller: AbortController };

  /**
   * @param source Its `controller` is read only when `signal` is, so it can be created lazily.
   * @param onInvalidate Called on the first `invalidate`, even after `retire`.
   * @param onRetire Called on the first `retire`, unless `invalidate` preceded it.
   */
  constructor(
    source: { readonly controller: AbortController },
    onInvalidate: (cause: unknown) => void,
    onRetire: () => void,
  ) {
    let state: "usable" | "retired" | "invalidated" = "usable";
    this.#source = source;
    this.invalidate = (cause) => {
      if (state === "invalidated") return;
      state = "invalidated";
      onInvalidate(cause);
    };
    this.retire = () => {
      if (state !== "usable") return;
      state = "retired";
      onRetire();
    };
    Object.defineProperty(this, "signal", CreateContext.#signalDescriptor);
  }
}

/** Whether an option is a function of a {@linkcode CreateContext}, which a borrow ignores. */
export function isCreateContextFunction(name: string, value: unknown): boolean {
  return (name === "invalidate" || name === "retire") && typeof value === "function";
}
