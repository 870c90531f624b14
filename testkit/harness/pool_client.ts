import type { HookName } from "../../src/contract/factory.ts";
import { adaptCallbackPool, type Methods } from "./callback_pool.ts";
import type { FactoryProxy } from "./factory_proxy.ts";
import { ACTION, type Feature } from "./features.ts";
import type { Entry, InvariantChecker } from "./invariant_checker.ts";
import { mayHaveType } from "./pool_members.ts";
import type { Sandbox } from "./sandbox.ts";
import { describeError, isProgrammingError, PROGRAMMING_ERROR, quoteError } from "./test_result.ts";

/** One call of a pool method. The kit never awaits it, so a pool that hangs cannot hang the kit. */
export interface Call {
  readonly name: string;
  state: "pending" | "resolved" | "rejected";
  /** Whether the method returned a promise. */
  isAsync: boolean;
  /** The synchronous return value of the method. */
  returnValue?: unknown;
  value?: unknown;
  error?: unknown;
  rejectedAt?: number;
  /** Whether the pool has `rejectsAtCap`, and can have been full during this borrow. */
  mayBeRejected?: boolean;
}

export interface Borrow extends Call {
  readonly key: string | undefined;
  readonly controller: AbortController | undefined;
}

export interface BorrowOptions {
  readonly key?: string | undefined;
  /** The source of the `signal` option. Without it, the pool receives no options. */
  readonly controller?: AbortController;
  /** Maps the options object before the pool receives it. */
  readonly wrapOptions?: (options: object) => object;
}

export interface Lease extends Borrow {
  readonly entry: Entry;
  /** The hooks that prepared the object for this lease. */
  readonly hooks: readonly HookName[];
  /** Whether the object had an earlier lease. */
  readonly used: boolean;
  isEnded?: true;
}

/** The only caller of a plain or keyed pool. It reports every call to the invariant checker. */
export class PoolClient {
  readonly calls: Call[] = [];
  readonly borrows: Borrow[] = [];
  /** The leases, in the order in which they were granted. */
  readonly granted: Lease[] = [];
  /** The first call of `close` since the pool was opened. */
  closing: Call | undefined;

  readonly #leases = new Set<Lease>();
  readonly #waiters = new Set<Borrow>();
  #numBorrows = 0;
  /** The number of calls other than borrows since the last `onSettled`. */
  #recentCallCount = 0;
  /** The number of destroyed objects and ended held hooks at the last `onSettled`. */
  #endedCountAtSettle = 0;
  readonly #pool: Methods;
  readonly #borrowMethods: Methods;
  readonly #features: ReadonlySet<Feature>;
  readonly #key: string | undefined;
  readonly #checker: InvariantChecker;
  readonly #factoryProxy: FactoryProxy;
  readonly #sandbox: Sandbox;

  constructor(
    pool: unknown,
    parts: {
      features: ReadonlySet<Feature>;
      checker: InvariantChecker;
      factoryProxy: FactoryProxy;
      sandbox: Sandbox;
    },
  ) {
    this.#pool = pool as Methods;
    this.#borrowMethods = "borrowObject" in this.#pool ? this.#pool : adaptCallbackPool(this.#pool);
    this.#features = parts.features;
    this.#key = parts.features.has("keyed") ? "a" : undefined;
    this.#checker = parts.checker;
    this.#factoryProxy = parts.factoryProxy;
    this.#sandbox = parts.sandbox;
  }

  get leases(): Lease[] {
    return [...this.#leases];
  }

  get waiters(): Borrow[] {
    return [...this.#waiters];
  }

  get firstWaiter(): Borrow | undefined {
    return this.#waiters.values().next().value;
  }

  has(method: string): boolean {
    return mayHaveType("function", this.#pool, method);
  }

  /** Removes the records of settled calls. */
  pruneEndedCalls(): void {
    for (const list of [this.calls, this.borrows, this.granted]) {
      const pending = list.filter(({ state }) => state === "pending");
      list.splice(0, Infinity, ...pending);
    }
  }

  onSettled(): void {
    this.#recentCallCount = 0;
    this.#endedCountAtSettle = this.#checker.numDestroyed + this.#checker.numReleased;
  }

  borrow(options: BorrowOptions = {}): Borrow {
    const { key = this.#key, controller, wrapOptions = (value) => value } = options;
    const name = `borrow ${++this.#numBorrows}`;
    const borrow: Borrow = {
      name,
      state: "pending",
      isAsync: false,
      key,
      controller,
    };
    this.borrows.push(borrow);
    this.#waiters.add(borrow);
    borrow.mayBeRejected = this.#mayRejectAtLimit();
    if (this.closing !== undefined) this.#onLateBorrow(this.closing);
    this.#checker.appendTrace(
      `${name}${formatKeySuffix(key)}${controller ? " with a signal" : ""}`,
    );
    const args = controller ? [wrapOptions({ signal: controller.signal })] : [];
    return this.#invoke(
      borrow,
      "borrowObject",
      prependKey(key, args),
      () => this.#onBorrowResolved(borrow),
    );
  }

  abort({ name, controller }: Borrow): void {
    this.#checker.appendTrace(`abort ${name}`);
    this.#checker.addCondition("abort");
    this.#checker.interrupted = true;
    this.#sandbox.run(() => controller!.abort(new Error("the borrower aborted")));
  }

  return(lease: Lease, key: string | undefined = lease.key): Call {
    return this.#endLease("return", lease, key);
  }

  invalidate(lease: Lease): Call {
    // A pool can reject the invalidation of an object that is not active.
    if (!lease.isEnded) lease.entry.invalidReason ??= "it was invalidated";
    return this.#endLease("invalidate", lease, lease.key);
  }

  /** Simulates the failure of an active object, through `breakObject` or `invalidate`. */
  break({ entry, key, value }: Lease): void {
    const hasMethod = this.has("breakObject");
    if (!hasMethod && entry.invalidate === undefined) {
      throw new TypeError(
        `Cannot ${ACTION} as its 'breakObject' is not a function: the capability 'break' needs ` +
          "it, unless the pool passes 'invalidate' to 'create'",
      );
    }
    entry.broken = true;
    entry.invalidReason ??= "it broke while it was active";
    if (hasMethod) {
      return void this.#call(`break ${entry.name}`, "breakObject", prependKey(key, [value]));
    }
    this.#checker.appendTrace(`break ${entry.name}`);
    this.#checker.addCondition("breakObject");
    this.#sandbox.runDetached(() => entry.invalidate!(new Error("the object broke")));
  }

  submitForeignObject(verb: "return" | "invalidate"): Call {
    const foreign = { id: 0, key: this.#key };
    this.#checker.addCondition("misuse");
    return this.#call(
      `${verb} a foreign object`,
      `${verb}Object`,
      prependKey(this.#key, [foreign]),
    );
  }

  add(key: string | undefined = this.#key): Call {
    return this.#call(`add${formatKeySuffix(key)}`, "addObject", prependKey(key, []));
  }

  clear(key?: string): Call {
    return this.#call(`clear${formatKeySuffix(key)}`, "clear", prependKey(key, []));
  }

  close(): Call {
    this.#checker.interrupted = true;
    this.#checker.leasesEnded = this.#features.has("closeEndsLoans");
    if (this.closing !== undefined) this.#checker.addCondition("a second close");
    else if (this.#waiters.size > 0) this.#checker.addCondition("borrows at close");
    if (this.closing === undefined) this.#checker.onClose();
    const call = this.#call("close", "close", []);
    this.closing ??= call;
    return call;
  }

  /** Returns the active and idle counts that the pool reports, for `key` or for all keys. */
  getCounts(key?: string): unknown[] {
    return ["numActive", "numIdle"].map((name) => {
      try {
        return this.#sandbox.run(() =>
          key === undefined ? this.#pool[name] : this.#pool[`${name}For`]!(key)
        );
      } catch (error) {
        return quoteError(error);
      }
    });
  }

  /** Whether the leases and pending operations can occupy the slot that the last waiter needs. */
  #mayRejectAtLimit(): boolean {
    if (!this.#features.has("rejectsAtCap")) return false;
    const { sizeLimits, numHeld, numDestroyed, numReleased, minIdle } = this.#checker;
    const pendingSlots = this.#recentCallCount + numDestroyed + numReleased -
      this.#endedCountAtSettle;
    const usedSlots = this.#leases.size + this.#waiters.size + numHeld + pendingSlots + minIdle;
    return usedSlots > Math.min(sizeLimits.perKey, sizeLimits.total);
  }

  #onLateBorrow(closing: Call): void {
    this.#checker.addCondition("a borrow after close");
    if (!this.#features.has("reopens") || closing.state === "pending") return;
    this.closing = undefined;
    this.#checker.leasesEnded = false;
  }

  #endLease(verb: "return" | "invalidate", lease: Lease, key: string | undefined): Call {
    const name = `${verb} ${lease.entry.name}${lease.isEnded ? " (not active)" : ""}`;
    if (lease.isEnded || key !== lease.key) this.#checker.addCondition("misuse");
    if (this.#leases.delete(lease)) this.#checker.onLeaseEnd(lease.entry);
    lease.isEnded = true;
    const keySuffix = key === lease.key ? "" : formatKeySuffix(key);
    return this.#call(name + keySuffix, `${verb}Object`, prependKey(key, [lease.value]));
  }

  #onBorrowResolved(borrow: Borrow): void {
    const entry = this.#identify(borrow);
    if (entry === undefined) return;
    this.#checker.appendTrace(`  ${borrow.name} gets ${entry.name}`);
    this.#checker.onBorrow(entry, borrow.name, borrow.key);
    const lease = Object.assign(borrow, { entry, hooks: [...entry.hooks], used: entry.leases > 1 });
    this.granted.push(lease);
    this.#leases.add(lease);
  }

  /** Returns the entry of the object that a borrow received, or reports a violation. */
  #identify({ name, value }: Borrow): Entry | undefined {
    try {
      if (this.#borrowMethods.objectOf !== undefined) value = this.#borrowMethods.objectOf(value);
      const entry = this.#factoryProxy.identify(value);
      if (entry !== undefined) return entry;
      const description = Object(value) === value ? "an object" : String(value);
      this.#checker.reportViolation(
        `${name} got ${description}, which create did not return${this.#getHandleHint(value)}`,
      );
    } catch (error) {
      this.#checker.addCondition(PROGRAMMING_ERROR);
      this.#checker.reportViolation(
        `objectOf failed on the result of ${name}: ${describeError(error)}`,
      );
    }
  }

  #getHandleHint(value: unknown): string {
    if (Object(value) !== value) return "";
    if (this.#checker.entries.length === 0) {
      return " (the pool never called the factory: if it imports its driver, fake that import)";
    }
    const [member] = Object.entries(Object.getOwnPropertyDescriptors(value))
      .find(([, { value }]) => Object(value) === value && this.#factoryProxy.identify(value)) ?? [];
    return member === undefined
      ? " (if it is a handle, add an objectOf method that returns the factory's object)"
      : ` (it is a handle: add "objectOf: (handle) => handle.${member}" to the pool)`;
  }

  #call(name: string, method: string, args: unknown[]): Call {
    this.#checker.appendTrace(name);
    if (method !== "returnObject") this.#checker.addCondition(method);
    this.#recentCallCount++;
    return this.#invoke<Call>({ name, state: "pending", isAsync: false }, method, args, () => {
      if (method === "close") this.#checker.appendTrace("  close resolves");
    });
  }

  #invoke<C extends Call>(call: C, method: string, args: unknown[], onValue: () => void): C {
    const end = () => {
      this.#waiters.delete(call as Call as Borrow);
      this.#checker.notifyObservers();
    };
    const resolve = (value: unknown) => {
      Object.assign(call, { state: "resolved", value });
      onValue();
      end();
    };
    const reject = (error: unknown) => {
      Object.assign(call, { state: "rejected", error, rejectedAt: this.#checker.now });
      if (method === "borrowObject") call.mayBeRejected ||= this.#mayRejectAtLimit();
      if (isProgrammingError(error)) this.#checker.addCondition(PROGRAMMING_ERROR);
      this.#checker.appendTrace(
        `  ${call.name} ${call.isAsync ? "rejects" : "throws"}: ${describeError(error)}`,
      );
      end();
    };
    const target = method in this.#borrowMethods ? this.#borrowMethods : this.#pool;
    this.calls.push(call);
    try {
      const result = call.returnValue = this.#sandbox.run(() => target[method]!(...args));
      call.isAsync = typeof (result as PromiseLike<unknown> | undefined)?.then === "function";
      if (call.isAsync) Promise.resolve(result).then(resolve, reject);
      else resolve(result);
    } catch (error) {
      reject(error);
    }
    return call;
  }
}

function prependKey(key: string | undefined, args: unknown[]): unknown[] {
  return key === undefined ? args : [key, ...args];
}

function formatKeySuffix(key: string | undefined): string {
  return key === undefined ? "" : ` for key "${key}"`;
}
