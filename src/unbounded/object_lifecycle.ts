import type { Clock } from "../contract/clock.ts";
import type { PoolErrorEvent } from "../contract/error_event.ts";
import type { DestroyReason, PooledObjectFactory } from "../contract/factory.ts";
import type { BoundedWait } from "../internal/bounded_wait.ts";
import { DestroyedObjects } from "../internal/destroyed_objects.ts";
import { Emitter } from "../internal/emitter.ts";
import { destroyObject } from "../internal/factory.ts";
import { getCreateResultError, type HookFailure } from "../internal/hook_failure.ts";
import { notifyOwner, type Revocation } from "../internal/revocation.ts";
import { isReference } from "../util/validation.ts";
import { CreateAttempt, type CreateListener } from "./create_attempt.ts";
import { EntryIndex } from "./entry_index.ts";
import { callInRootContext } from "./hook_context.ts";
import type { DestroyEntry, IdleStack } from "./idle_stack.ts";
import { type CheckHook, PoolEntry } from "./pool_entry.ts";
import { TaskTracker } from "./task_tracker.ts";

/** What distinguishes the objects of one unbounded pool from those of another. */
interface LifecycleOptions<T> {
  readonly factory: PooledObjectFactory<T> | undefined;
  readonly clock: Clock;
  createIdleStack(destroyEntry: DestroyEntry<T>): IdleStack<T>;
}

/**
 * Moves the objects of an unbounded pool between phases, from `create` to `destroy`. A hook's result
 * is awaited only if it is a promise, so with synchronous hooks a transition is synchronous.
 */
export class ObjectLifecycle<T> implements CreateListener<T> {
  readonly clock: Clock;
  readonly events: Emitter<{ error: PoolErrorEvent }> = new Emitter(["error"]);
  readonly tasks: TaskTracker = new TaskTracker();
  readonly #entries = new EntryIndex<T>();
  readonly #idleEntries: IdleStack<T>;
  /** Keeps each active entry, and so its object, reachable. */
  readonly #activeEntries = new Set<PoolEntry<T>>();
  readonly #destroyedObjects = new DestroyedObjects();
  readonly #pendingCreates = new Set<CreateAttempt<T>>();
  #factory: PooledObjectFactory<T> | undefined;
  #isClosed = false;

  constructor({ factory, clock, createIdleStack }: LifecycleOptions<T>) {
    this.clock = clock;
    this.#factory = factory;
    this.#idleEntries = createIdleStack((entry, reason) => this.destroyEntry(entry, reason));
  }

  get activeCount(): number {
    return this.#activeEntries.size;
  }

  get idleCount(): number {
    return this.#idleEntries.size;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get factory(): PooledObjectFactory<T> | undefined {
    return this.#factory;
  }

  /** The previous factory destroys its objects: the idle ones now, the others after their hooks. */
  replaceFactory(factory: PooledObjectFactory<T> | undefined): void {
    this.#factory = factory;
    void this.destroyIdleEntries("cleared");
  }

  findEntry(object: T): PoolEntry<T> | undefined {
    return this.#entries.get(object);
  }

  /** Whether the pool has destroyed `object`. This is assumed of every primitive. */
  wasDestroyed(object: T): boolean {
    return this.#destroyedObjects.has(object);
  }

  /** Calls `create`, and resolves with the new entry in the `checking` phase. */
  async createEntry(
    factory: PooledObjectFactory<T>,
    borrower?: BoundedWait<T>,
  ): Promise<PoolEntry<T>> {
    const attempt = new CreateAttempt(this, borrower);
    this.#pendingCreates.add(attempt);
    let object: T;
    try {
      const result = callInRootContext(() => factory.create(attempt.context));
      object = result instanceof Promise ? await result : result;
    } finally {
      this.#pendingCreates.delete(attempt);
      attempt.markSettled();
    }
    // A factory that recycles its objects may return one whose `destroy` is still pending.
    const previous = this.#entries.get(object);
    if (previous?.phase === "destroying") await previous.markForDestruction();
    const resultError = getCreateResultError(object, this.#entries.get(object) !== undefined);
    if (resultError !== undefined) throw resultError;
    const entry = this.registerObject(object, factory);
    attempt.attachEntry(entry);
    const invalidationError = attempt.getInvalidationError();
    if (invalidationError === undefined) return entry;
    void this.destroyEntry(entry, "invalidated");
    throw invalidationError;
  }

  /** Creates the entry of an object that is new to the pool, in the `checking` phase. */
  registerObject(object: T, factory: PooledObjectFactory<T> | undefined): PoolEntry<T> {
    const entry = new PoolEntry(this.#idleEntries.wrapObject(object), factory);
    this.#entries.set(object, entry);
    return entry;
  }

  /** Moves the newest idle entry to the `checking` phase. */
  takeIdleEntry(): PoolEntry<T> | undefined {
    const entry = this.#idleEntries.pop();
    if (entry !== undefined) entry.phase = "checking";
    return entry;
  }

  startLease(entry: PoolEntry<T>): void {
    entry.phase = "active";
    this.#activeEntries.add(entry);
  }

  endLease(entry: PoolEntry<T>): void {
    entry.phase = "checking";
    entry.owner = undefined;
    this.#activeEntries.delete(entry);
  }

  /** Runs `hooks`, then makes the object idle or destroys it. Resolves after the last hook. */
  async idleOrDestroy(
    entry: PoolEntry<T>,
    hooks: readonly CheckHook[],
  ): Promise<HookFailure | undefined> {
    let failure = entry.runHooks(hooks);
    if (failure instanceof Promise) failure = await failure;
    const reason = getUnusableReason(entry, failure) ?? this.#getObsoleteReason(entry);
    const destroyed = reason === undefined
      ? this.#makeIdle(entry)
      : this.destroyEntry(entry, reason);
    if (destroyed !== undefined) await destroyed;
    return failure;
  }

  /**
   * Destroys an object in any phase, and notifies the owner of its lease.
   *
   * @returns `wasDelivered` is whether a job was rejected with the cause.
   */
  revokeEntry(
    entry: PoolEntry<T>,
    revocation: Revocation,
  ): { destroyed: Promise<void>; wasDelivered: boolean } {
    const { owner } = entry;
    // The hooks of one object never overlap, so the call that is running one destroys it afterwards.
    const destroyed = entry.phase === "checking"
      ? entry.markForDestruction()
      : this.destroyEntry(entry, "invalidated");
    return { destroyed, wasDelivered: notifyOwner(owner, revocation) };
  }

  onInvalidate(entry: PoolEntry<T>, cause: unknown): void {
    if (entry.phase === "destroying") return;
    const { wasDelivered } = this.revokeEntry(entry, { reason: "invalidate", cause });
    if (cause !== undefined && !wasDelivered) this.events.emitError(cause);
  }

  onRetire(entry: PoolEntry<T>): void {
    entry.isRetired = true;
    if (entry.phase === "idle") void this.destroyEntry(entry, "invalidated");
  }

  /** Never rejects: an error of the hook is emitted. */
  destroyEntry(entry: PoolEntry<T>, reason: DestroyReason): Promise<void> {
    return this.tasks.trackTask(async () => {
      const wasCollected = entry.phase === "idle" && !this.#idleEntries.remove(entry);
      this.endLease(entry);
      entry.phase = "destroying";
      if (wasCollected) return;
      const object = entry.strongReference!;
      this.#destroyedObjects.add(object);
      entry.pooled.invalidate();
      // A primitive, such as a file descriptor, may identify a new object before the hook finishes.
      if (!isReference(object)) this.#entries.delete(object);
      try {
        const result = callInRootContext(() => destroyObject(entry.factory, entry.pooled, reason));
        if (result instanceof Promise) await result;
      } catch (error) {
        this.events.emitError(error, "destroy");
      }
      if (isReference(object)) this.#entries.delete(object);
      entry.markDestroyed();
    });
  }

  async destroyIdleEntries(reason: DestroyReason): Promise<void> {
    await Promise.all(
      // A `destroy` hook may borrow or invalidate a later entry, so the phase is checked for each.
      this.#idleEntries.toArray().map((entry) =>
        entry.phase === "idle" && this.destroyEntry(entry, reason)
      ),
    );
  }

  /** Aborts the pending creates with `abortReason`, and resolves when no hook is running. */
  close(abortReason: Error): Promise<void> {
    this.#isClosed = true;
    this.#idleEntries.close();
    for (const attempt of this.#pendingCreates) attempt.abort(abortReason);
    void this.destroyIdleEntries("closed");
    return this.tasks.waitForTasks();
  }

  #makeIdle(entry: PoolEntry<T>): Promise<void> | undefined {
    entry.phase = "idle";
    entry.pooled.deallocate();
    return this.#idleEntries.push(entry);
  }

  /** Why the pool no longer needs a usable object, if it does not. */
  #getObsoleteReason(entry: PoolEntry<T>): DestroyReason | undefined {
    if (this.#isClosed) return "closed";
    return entry.factory === this.#factory ? undefined : "cleared";
  }
}

/** Why an object cannot be lent after its hooks, if it cannot. */
export function getUnusableReason<T>(
  entry: PoolEntry<T>,
  failure: HookFailure | undefined,
): DestroyReason | undefined {
  if (entry.isInvalidated || entry.isRetired) return "invalidated";
  return failure === undefined ? undefined : "invalid";
}
