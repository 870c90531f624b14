// The runtime features that the kit uses beyond the web standards, each behind a feature test.

type Listener = (...args: unknown[]) => void;

interface Process {
  rawListeners(event: string): Listener[];
  removeAllListeners(event: string): void;
  on(event: string, listener: Listener): void;
  off(event: string, listener: Listener): void;
  getBuiltinModule?(name: string): Builtin;
}

/** The parts of `node:async_hooks` and `node:vm` that the kit uses. */
interface Builtin {
  AsyncLocalStorage: new () => Storage<never>;
  AsyncResource: { prototype: object };
  runInThisContext(code: string): Process | undefined;
}

/** The part of `AsyncLocalStorage` that the kit uses. */
export interface Storage<T> {
  run<R>(store: T, callback: () => R): R;
  getStore(): T | undefined;
}

/** Receives an uncaught error, and returns whether the kit handled it. */
type ErrorHandler = (kind: string, error: unknown) => boolean;

export type Undo = () => void;

/**
 * The globals that this module uses. They are a parameter so that any runtime can test each host.
 */
export interface Host {
  process?: Process;
  Deno?: unknown;
  addEventListener?(type: string, listener: (event: Event) => void): void;
  removeEventListener?(type: string, listener: (event: Event) => void): void;
}

const REJECTION = "an unhandled rejection";
export const EXCEPTION = "an uncaught exception";

export function createStorage<T>(host: Host): Storage<T> | undefined {
  const hooks = host.process?.getBuiltinModule?.("node:async_hooks");
  return hooks && new hooks.AsyncLocalStorage();
}

/**
 * Keeps the store of `storage` set inside `AsyncResource.runInAsyncScope`. A pool uses that method
 * to run hooks and timers outside a request's async context, which would drop the kit's store too.
 */
export function preserveStore<T>(host: Host, storage: Storage<T>): Undo {
  const { prototype } = host.process!.getBuiltinModule!("node:async_hooks").AsyncResource;
  return wrapFunction(prototype, "runInAsyncScope", {
    apply(runInAsyncScope, resource, args) {
      const store = storage.getStore();
      if (store === undefined) return Reflect.apply(runInAsyncScope, resource, args);
      const [callback, thisArgument, ...callbackArgs] = args;
      const invoke = () => Reflect.apply(callback, thisArgument, callbackArgs);
      return runInAsyncScope.call(resource, () => storage.run(store, invoke));
    },
  });
}

/** Routes calls of `owner[name]` through `around`, and preserves the function's own properties. */
export function intercept(
  owner: object,
  name: string,
  around: (call: (...args: unknown[]) => unknown, args: unknown[]) => unknown,
): Undo {
  return wrapFunction(owner, name, {
    apply: (target, self, args) =>
      around((...callArgs) => Reflect.apply(target, self, callArgs), args),
  });
}

/** Replaces the function `owner[name]` with a proxy. */
export function wrapFunction(owner: object, name: string, handler: ProxyHandler<Listener>): Undo {
  const members = owner as Record<string, Listener>;
  const original = members[name]!;
  const proxy = members[name] = new Proxy(original, handler);
  return () => {
    if (members[name] === proxy) members[name] = original;
  };
}

/**
 * Passes each uncaught error to `handleError` before a test runner sees it. Errors that it does not
 * handle propagate as usual.
 */
export function interceptUncaughtErrors(host: Host, handleError: ErrorHandler): Undo[] {
  function handleEvent(event: Event): boolean {
    const { type, reason, error } = event as Event & { reason?: unknown; error?: unknown };
    const isHandled = type === "unhandledrejection"
      ? handleError(REJECTION, reason)
      : type === "error" && handleError(EXCEPTION, error);
    if (isHandled) event.preventDefault();
    return isHandled;
  }

  // Deno's `node:test` registers its listener first, and ignores `preventDefault`.
  if (host.Deno !== undefined) {
    return [intercept(host, "dispatchEvent", (call, [event]) => {
      return handleEvent(event as Event) ? false : call(event);
    })];
  }
  if (typeof host.process?.rawListeners === "function") {
    // Jest passes its tests a copy of `process`, which emits no events.
    const process = host.process.getBuiltinModule?.("node:vm")
      .runInThisContext("globalThis.process") ?? host.process;
    return [
      listenFirst(process, "unhandledRejection", (error) => handleError(REJECTION, error)),
      listenFirst(process, "uncaughtException", (error) => handleError(EXCEPTION, error)),
    ];
  }
  return ["unhandledrejection", "error"].map((type) => {
    host.addEventListener?.(type, handleEvent);
    return () => host.removeEventListener?.(type, handleEvent);
  });
}

function listenFirst(
  process: Process,
  event: string,
  handleError: (error: unknown) => boolean,
): Undo {
  const others = process.rawListeners(event);
  function listener(...args: unknown[]): void {
    if (handleError(args[0])) return;
    if (others.length === 0 && process.rawListeners(event).length === 1) throw args[0];
    for (const other of others) other.apply(process, args);
  }
  process.removeAllListeners(event);
  process.on(event, listener);
  return () => {
    process.off(event, listener);
    for (const other of others) process.on(event, other);
  };
}
