import type { HookName } from "../../src/contract/factory.ts";
import type { HookCall, Outcome, TestObject } from "../scripted_factory.ts";
import { type Feature, isSync } from "./features.ts";
import { LIMIT_EXCEEDED, normalizeMessage, RuleFailure, UNSAFE } from "./test_result.ts";

/** The state of one object, as observed by the factory and the borrowers. */
export interface Entry {
  readonly name: string;
  readonly object: TestObject;
  readonly createdAt: number;
  /** The name of the borrow that currently holds the object. */
  borrower?: string | undefined;
  /** The held hook call on the object. */
  pendingHook?: HookCall | undefined;
  /** The reason why the object must not be lent again. */
  invalidReason?: string;
  /** Whether the object broke during a lease, which permits the pool to destroy it while active. */
  broken?: true;
  /** The `invalidate` function that the pool passed to `create`. */
  invalidate?: ((cause: unknown) => void) | undefined;
  /** The time of the `destroy` call. */
  destroyedAt?: number;
  returnedAt?: number;
  leases: number;
  /** The hooks that have succeeded on the object since its creation or its last return. */
  hooks: HookName[];
}

/** The configured size limits. */
interface SizeLimits {
  readonly perKey: number;
  readonly total: number;
}

const OUTCOME_VERBS: Record<Outcome, string> = {
  resolve: "resolves",
  return: "returns",
  reject: "rejects",
  throw: "throws",
  refuse: "resolves false",
  hold: "starts",
};

/**
 * Tracks the lifecycle of every object, writes the trace, and records the first violation of the
 * invariants of all rules: one borrower and one hook at a time, one `destroy`, no lease of an
 * invalid object, and the size limits.
 */
export class InvariantChecker {
  readonly entries: Entry[] = [];
  readonly trace: string[] = [];
  violation: RuleFailure | undefined;
  /** The events other than plain borrows and returns. They distinguish one defect from another. */
  readonly conditions = new Set<string>();
  /** The number of hook calls that have failed. */
  failureCount = 0;
  /** Whether a close, an abort or a short `maxWait` permits `destroy` during a pending hook. */
  interrupted = false;
  /** Whether `close` has ended the leases of a pool with `closeEndsLoans`. */
  leasesEnded = false;
  /** The hook whose call was pending at the first `close`. */
  hookAtClose: string | undefined;
  /** The time after which the pool can abandon a pending hook and reuse its slot. */
  hookTimeout = Infinity;
  /** The longest duration of a held hook call that has ended. */
  longestHold = 0;
  /** The number of held hook calls that have ended. */
  numReleased = 0;
  /** The number of slots that refills can occupy. */
  minIdle = 0;
  sizeLimits: SizeLimits = { perKey: Infinity, total: Infinity };

  /** Maps each held hook call to its start time. */
  readonly #held = new Map<HookCall, number>();
  readonly #liveEntries = new Set<Entry>();
  readonly #observers = new Set<() => void>();
  readonly #now: () => number;
  readonly #features: ReadonlySet<Feature>;

  constructor(now: () => number, features: ReadonlySet<Feature>) {
    this.#now = now;
    this.#features = features;
  }

  /** Returns the objects on which `destroy` has not been called, of `key` or of all keys. */
  getLive(key?: string): Entry[] {
    return [...this.#liveEntries].filter((entry) => key === undefined || entry.object.key === key);
  }

  get numDestroyed(): number {
    return this.entries.length - this.#liveEntries.size;
  }

  /** The number of held hook calls. */
  get numHeld(): number {
    return this.#held.size;
  }

  getIdle(key?: string): Entry[] {
    return this.getLive(key).filter((entry) => entry.borrower === undefined);
  }

  getActive(key?: string): Entry[] {
    return this.getLive(key).filter((entry) => entry.borrower !== undefined);
  }

  get now(): number {
    return this.#now();
  }

  appendTrace(line: string): void {
    if (this.violation === undefined) this.trace.push(line);
  }

  reportViolation(message: string, symptom: string = UNSAFE + normalizeMessage(message)): void {
    this.violation ??= new RuleFailure(message, symptom);
  }

  /** Records the first call of `close`. */
  onClose(): void {
    if (this.violation === undefined) this.hookAtClose = this.#held.keys().next().value?.hook;
  }

  /** Records `condition`, unless a violation has already occurred. */
  addCondition(condition: string): void {
    if (this.violation === undefined) this.conditions.add(condition);
  }

  /**
   * Calls `action` once, synchronously, when a hook call or a settled pool call makes `condition`
   * true. Returns a function that cancels this.
   */
  onCondition(condition: () => unknown, action: () => void): () => void {
    const stop = () => void this.#observers.delete(observer);
    function observer(): void {
      if (!condition()) return;
      stop();
      action();
    }
    this.#observers.add(observer);
    return stop;
  }

  removeObservers(): void {
    this.#observers.clear();
  }

  /** Re-evaluates the conditions that were registered with `onCondition`. */
  notifyObservers(): void {
    if (this.#observers.size > 0) { for (const observer of [...this.#observers]) observer(); }
  }

  onCall(call: HookCall): void {
    this.#record(call);
    this.notifyObservers();
  }

  #record(call: HookCall): void {
    if (call.error !== undefined || call.outcome === "refuse") {
      this.failureCount++;
      this.addCondition(`${call.hook} fails`);
    }
    const starts = !this.#held.has(call);
    if (call.outcome === "hold") this.#held.set(call, this.#now());
    else if (!starts) {
      this.longestHold = Math.max(this.longestHold, this.now - this.#held.get(call)!);
      this.#held.delete(call);
      this.numReleased++;
    }
    if (call.hook === "create") return this.#onCreate(call);
    const entry = this.entries[call.object!.id - 1]!;
    const { hook, outcome } = call;
    this.appendTrace(`  ${hook}(${entry.name}) ${this.#describeOutcome(call)}`);
    if (starts) this.#onStart(entry, call);
    else if (entry.pendingHook === call) entry.pendingHook = undefined;
    if (outcome === "hold") entry.pendingHook = call;
    else if (outcome === "resolve" || outcome === "return") entry.hooks.push(hook);
    else entry.invalidReason ??= `its ${hook} failed`;
  }

  onBorrow(entry: Entry, borrow: string, key: string | undefined): void {
    const prefix = `${entry.name} was lent to ${borrow}`;
    if (entry.borrower !== undefined) {
      this.reportViolation(`${prefix} while ${entry.borrower} still held it`);
    }
    // `close` can end a lease before the borrower receives the object.
    if (!this.leasesEnded || entry.destroyedAt === undefined) {
      if (entry.destroyedAt !== undefined) {
        this.reportViolation(`${prefix} after destroy was called on it`);
      }
      if (entry.invalidReason !== undefined) {
        this.reportViolation(`${prefix} although ${entry.invalidReason}`);
      }
      if (entry.pendingHook) {
        this.reportViolation(`${prefix} before its ${entry.pendingHook.hook} had finished`);
      }
    }
    if (entry.object.key !== key) {
      this.reportViolation(`${prefix}, but was created for another key`);
    }
    entry.borrower = borrow;
    entry.leases++;
    const excess = this.#describeExcess(
      this.getActive().filter(({ broken }) => !broken).map(({ object }) => object),
    );
    if (excess !== undefined) {
      this.reportViolation(`The pool lent ${excess}`, LIMIT_EXCEEDED);
    }
  }

  onLeaseEnd(entry: Entry): void {
    entry.borrower = undefined;
    entry.returnedAt = this.#now();
    entry.hooks = [];
  }

  /**
   * Returns a failure if a size limit is exceeded. Invalid objects and abandoned hooks are
   * excluded.
   */
  checkLimits(): RuleFailure | undefined {
    // An apparently idle object can have been dropped, or be queued behind a slow `destroy`.
    const destroying = !this.#features.has("destroy") ||
      [...this.#held.keys()].some(({ hook }) => hook === "destroy");
    const kept = this.getLive().filter(({ invalidReason, pendingHook, borrower }) =>
      invalidReason === undefined &&
      (pendingHook ? !this.#isTimedOut(pendingHook) : borrower !== undefined || !destroying)
    );
    const creating = [...this.#held.keys()].filter((call) =>
      call.hook === "create" && !this.#isTimedOut(call)
    );
    const excess = this.#describeExcess([...kept.map(({ object }) => object), ...creating]);
    if (excess !== undefined) {
      return new RuleFailure(`The pool held or was creating ${excess}`, LIMIT_EXCEEDED);
    }
  }

  #isTimedOut(call: HookCall): boolean {
    return call.signal?.aborted || this.#now() - this.#held.get(call)! >= this.hookTimeout;
  }

  #describeExcess(objects: { key: string | undefined }[]): string | undefined {
    const { perKey, total } = this.sizeLimits;
    const { length } = objects;
    if (length > total) return `${length} objects across all keys, with a limit of ${total}`;
    if (length <= perKey) return undefined;
    const counts = new Map<string | undefined, number>();
    for (const { key } of objects) counts.set(key, (counts.get(key) ?? 0) + 1);
    const maxCount = Math.max(...counts.values());
    return maxCount > perKey
      ? `${maxCount} objects concurrently, with a limit of ${perKey}`
      : undefined;
  }

  #describeOutcome({ hook, outcome }: HookCall): string {
    const description = OUTCOME_VERBS[outcome];
    if (!isSync(this.#features, hook)) return description;
    return description.replace("resolves", "returns").replace("rejects", "throws");
  }

  #onCreate(call: HookCall): void {
    const { object, key } = call;
    const description = `  create(${key === undefined ? "" : `"${key}"`}) ${
      this.#describeOutcome(call)
    }`;
    if (object === undefined) return this.appendTrace(description);
    const name = `object ${object.id}`;
    const entry = { name, object, createdAt: this.#now(), leases: 0, hooks: [] };
    this.entries.push(entry);
    this.#liveEntries.add(entry);
    this.appendTrace(`${description} ${name}`);
  }

  #onStart(entry: Entry, { hook }: HookCall): void {
    const prefix = `${hook} was called on ${entry.name}`;
    if (entry.destroyedAt !== undefined) {
      this.reportViolation(
        hook === "destroy" ? `${prefix} twice` : `${prefix} after destroy`,
      );
    }
    if (
      entry.borrower !== undefined && !(hook === "destroy" && (this.leasesEnded || entry.broken))
    ) {
      this.reportViolation(`${prefix} while ${entry.borrower} held it`);
    }
    if (entry.pendingHook !== undefined && !(hook === "destroy" && this.interrupted)) {
      this.reportViolation(`${prefix} before its ${entry.pendingHook.hook} had finished`);
    }
    if (hook !== "destroy") return;
    entry.destroyedAt ??= this.#now();
    this.#liveEntries.delete(entry);
  }
}
