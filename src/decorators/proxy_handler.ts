import { NotBorrowedError } from "../contract/errors.ts";
import { INSPECT } from "../util/inspect.ts";

type Method = (...args: unknown[]) => unknown;

/** The key under which a proxy exposes its handler. A `WeakMap` would cost more than a borrow. */
const HANDLER = Symbol("handler");

/** The lease that a proxy belongs to. */
export interface ProxyScope<T> {
  /** The proxied object, or `undefined` once the lease has ended. */
  readonly object: T | undefined;
  recordUse(object: T): void;
}

/**
 * The traps of one lease's proxy. Methods and accessors run on the object itself, so private fields
 * and the internal slots of built-in objects work.
 */
export class LeaseProxyHandler<T extends object> implements ProxyHandler<object> {
  readonly proxy: T;
  readonly scope: ProxyScope<T>;
  // Most leases read one method, so its guard is cached without allocating a map.
  #firstMethod: Method | undefined = undefined;
  #firstGuard: Method | undefined = undefined;
  #guardsByMethod: WeakMap<Method, Method> | undefined = undefined;
  #methodsByGuard: WeakMap<Method, Method> | undefined = undefined;

  constructor(object: T, scope: ProxyScope<T>) {
    this.scope = scope;
    this.proxy = new Proxy(createProxyTarget(object, this), this) as T;
  }

  /** Returns the scope of `value`, if that is a proxy of this class. */
  static findScope(value: unknown): ProxyScope<object> | undefined {
    const handler: unknown = (value as Partial<ProxyTarget> | undefined)?.[HANDLER];
    // Any other proxy may return a value for every key.
    if (typeof handler !== "object" || handler === null || !(#firstGuard in handler)) return;
    return handler.proxy === value ? handler.scope : undefined;
  }

  /** Drops the strong reference to a method, whose closure may refer to the object. */
  clearGuardCache(): void {
    this.#firstMethod = this.#firstGuard = undefined;
  }

  get(_target: object, name: PropertyKey): unknown {
    if (name === HANDLER) return this;
    // A promise reads `then` of each value that it resolves with, which is not a use of the object.
    if (name === "then") return this.#wrapValue((this.scope.object as PromiseLike<T>)?.then);
    const object = this.#getObject();
    const value: unknown = object[name as keyof T];
    if (typeof value !== "function") this.scope.recordUse(object);
    return name === "constructor" ? value : this.#wrapValue(value);
  }

  set(_target: object, name: PropertyKey, value: unknown): boolean {
    return Reflect.set(this.#useObject(), name, this.#unwrapValue(value));
  }

  apply(_target: object, self: unknown, args: unknown[]): unknown {
    return this.#callMethod(this.#getObject() as Method, self, args);
  }

  construct(_target: object, args: unknown[], newTarget: object): object {
    const constructor = this.#useObject() as Method;
    return Reflect.construct(constructor, args, this.#unwrapValue(newTarget) as Method);
  }

  has(_target: object, name: PropertyKey): boolean {
    return Reflect.has(this.#getObject(), name);
  }

  ownKeys(): (string | symbol)[] {
    return Reflect.ownKeys(this.#getObject());
  }

  getOwnPropertyDescriptor(target: object, name: PropertyKey): PropertyDescriptor | undefined {
    const descriptor = Reflect.getOwnPropertyDescriptor(this.#getObject(), name);
    if (descriptor === undefined) return undefined;
    // A proxy may report a property as non-configurable only if that is so on its target.
    if (Array.isArray(target) && name === "length") return { ...descriptor, writable: true };
    return { ...mapDescriptor(descriptor, (field) => this.#wrapValue(field)), configurable: true };
  }

  defineProperty(_target: object, name: PropertyKey, descriptor: PropertyDescriptor): boolean {
    const object = this.#useObject();
    if (descriptor.configurable === false) return false;
    const unwrapped = mapDescriptor(descriptor, (field) => this.#unwrapValue(field));
    return Reflect.defineProperty(object, name, unwrapped);
  }

  deleteProperty(_target: object, name: PropertyKey): boolean {
    return Reflect.deleteProperty(this.#useObject(), name);
  }

  getPrototypeOf(): object | null {
    return Reflect.getPrototypeOf(this.#getObject());
  }

  setPrototypeOf(_target: object, prototype: object | null): boolean {
    return Reflect.setPrototypeOf(this.#useObject(), prototype);
  }

  /** Always refuses: with a non-extensible target, the object's properties could not be reported. */
  preventExtensions(): boolean {
    this.#getObject();
    return false;
  }

  #getObject(): T {
    const { object } = this.scope;
    if (object !== undefined) return object;
    throw new NotBorrowedError("Cannot use the object as its lease has ended");
  }

  #useObject(): T {
    const object = this.#getObject();
    this.scope.recordUse(object);
    return object;
  }

  /** @param args The trap's own array, which is modified in place. */
  #callMethod(method: Method, self: unknown, args: unknown[]): unknown {
    const object = this.#useObject();
    for (let index = 0; index < args.length; index++) args[index] = this.#unwrapValue(args[index]);
    const result = Reflect.apply(method, this.#unwrapValue(self), args);
    if (result === object) return this.proxy;
    if (!isPlainPromise(result)) return result;
    return createMappedPromise(result, (value) => value === object ? this.proxy : value);
  }

  /** Reverses `#wrapValue`, so that the object stores nothing that ends with this lease. */
  #unwrapValue(value: unknown): unknown {
    if (value === this.proxy) return this.scope.object;
    if (typeof value !== "function") return value;
    if (value === this.#firstGuard) return this.#firstMethod;
    return this.#methodsByGuard?.get(value as Method) ?? value;
  }

  /** Replaces the object with its proxy, and a method with a guard that ends with the lease. */
  #wrapValue(value: unknown): unknown {
    if (value !== undefined && value === this.scope.object) return this.proxy;
    return typeof value === "function" ? this.#getGuard(value as Method) : value;
  }

  #getGuard(method: Method): Method {
    const cached = method === this.#firstMethod
      ? this.#firstGuard
      : this.#guardsByMethod?.get(method);
    if (cached !== undefined) return cached;
    const guard = new Proxy(method, {
      apply: (method, self, args) => this.#callMethod(method, self ?? this.proxy, args),
    });
    if (this.#firstMethod === undefined) {
      this.#firstMethod = method;
      this.#firstGuard = guard;
    } else {
      (this.#guardsByMethod ??= new WeakMap()).set(method, guard);
      (this.#methodsByGuard ??= new WeakMap()).set(guard, method);
    }
    return guard;
  }
}

/** A console bypasses the traps and prints the target, so the target forwards to the object. */
class ProxyTarget {
  readonly [HANDLER]: LeaseProxyHandler<object>;

  constructor(handler: LeaseProxyHandler<object>) {
    this[HANDLER] = handler;
  }

  /** Depending on the runtime, `this` is the target or the proxy. */
  [INSPECT](): unknown {
    return this[HANDLER].scope.object ?? "[ended lease]";
  }
}

/**
 * The target is not the object itself, because a proxy must return a frozen target's methods
 * unchanged, and would keep its target reachable after the lease.
 */
function createProxyTarget(object: object, handler: LeaseProxyHandler<object>): object {
  const isFunction = typeof object === "function";
  if (!isFunction && !Array.isArray(object)) return new ProxyTarget(handler);
  // A bound function is callable and constructible, and has no non-configurable property.
  return Object.assign(isFunction ? Object.bind(undefined) : [], {
    [HANDLER]: handler,
    [INSPECT]: ProxyTarget.prototype[INSPECT],
  });
}

/** On a subclass, `then` may start a lazy query, and would drop members such as `cancel`. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise && Object.getPrototypeOf(value) === Promise.prototype &&
    Object.keys(value).length === 0;
}

/**
 * Returns a view of `promise` whose value passes through `mapValue`. It subscribes only when the
 * caller does. A derived promise would change whether a rejection counts as handled.
 */
function createMappedPromise(
  promise: Promise<unknown>,
  mapValue: (value: unknown) => unknown,
): Promise<unknown> {
  const then: Promise<unknown>["then"] = (...handlers) => promise.then(mapValue).then(...handlers);
  return new Proxy(promise, {
    get: (_target, name) => name === "then" ? then : Reflect.get(promise, name),
  });
}

function mapDescriptor(
  descriptor: PropertyDescriptor,
  mapField: (field: unknown) => unknown,
): PropertyDescriptor {
  const fields = Object.entries(descriptor);
  return Object.fromEntries(fields.map(([name, field]) => [name, mapField(field)]));
}
