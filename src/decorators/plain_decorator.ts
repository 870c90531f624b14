import { BaseObjectPool } from "../base/base_object_pool.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { BIND_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import { type Fields, INSPECT } from "../util/inspect.ts";
import type { Decorator } from "./decorator.ts";
import { type InnerKeyedPool, type InnerPool, TRACKS_LEASES, tracksLeases } from "./inner_pool.ts";

const SINGLE_KEY = "plain";

/** Applies a keyed decorator to a plain pool, by treating that as a keyed pool with one key. */
export function decoratePlainPool<T>(
  pool: InnerPool<T>,
  decorate: (inner: InnerKeyedPool<string, T>) => Decorator<string, T>,
): BaseObjectPool<T> {
  return new PlainDecorator(decorate(new SingleKeyAdapter(pool)));
}

/** The keyed interface of a plain pool. It ignores the key. */
class SingleKeyAdapter<T> implements InnerKeyedPool<string, T> {
  readonly [TRACKS_LEASES]: boolean;
  readonly [JOB_CONTEXT]: JobContext | undefined;
  readonly #pool: InnerPool<T>;

  constructor(pool: InnerPool<T>) {
    this[TRACKS_LEASES] = tracksLeases(pool);
    this[JOB_CONTEXT] = pool[JOB_CONTEXT];
    this.#pool = pool;
  }

  get closed(): boolean {
    return this.#pool.closed === true;
  }

  get numActive(): number {
    return this.#pool.numActive;
  }

  get numIdle(): number {
    return this.#pool.numIdle;
  }

  numActiveFor(): number {
    return this.#pool.numActive;
  }

  numIdleFor(): number {
    return this.#pool.numIdle;
  }

  recordUse(object: T): void {
    this.#pool.recordUse?.(object);
  }

  [BIND_LEASE](_key: string, object: T, owner: unknown): LeaseRecord | undefined {
    return this.#pool[BIND_LEASE]?.(object, owner);
  }

  borrowObject(_key: string, options?: BorrowOptions): Promise<T> {
    return this.#pool.borrowObject(options);
  }

  returnObject(_key: string, object: T): Promise<void> {
    return this.#pool.returnObject(object);
  }

  invalidateObject(_key: string, object: T): Promise<void> {
    return this.#pool.invalidateObject(object);
  }

  addObject(): Promise<void> {
    return this.#pool.addObject();
  }

  clear(): Promise<void> {
    return this.#pool.clear();
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

/** The plain interface of a decorator. Unlike a `forKey` view, it closes the pool behind it. */
class PlainDecorator<T> extends BaseObjectPool<T> {
  readonly #decorator: Decorator<string, T>;

  constructor(decorator: Decorator<string, T>) {
    super();
    this.#decorator = decorator;
  }

  override get closed(): boolean {
    return this.#decorator.closed;
  }

  get [TRACKS_LEASES](): boolean {
    return this.#decorator[TRACKS_LEASES];
  }

  override get [JOB_CONTEXT](): JobContext {
    return this.#decorator[JOB_CONTEXT];
  }

  get numActive(): number {
    return this.#decorator.numActive;
  }

  get numIdle(): number {
    return this.#decorator.numIdle;
  }

  recordUse(object: T): void {
    this.#decorator.recordUse(object);
  }

  [BIND_LEASE](object: T, owner: unknown): LeaseRecord | undefined {
    return this.#decorator[BIND_LEASE](SINGLE_KEY, object, owner);
  }

  borrowObject(options?: BorrowOptions): Promise<T> {
    return this.#decorator.borrowObject(SINGLE_KEY, options);
  }

  returnObject(object: T): Promise<void> {
    return this.#decorator.returnObject(SINGLE_KEY, object);
  }

  invalidateObject(object: T): Promise<void> {
    return this.#decorator.invalidateObject(SINGLE_KEY, object);
  }

  addObject(): Promise<void> {
    return this.#decorator.addObject(SINGLE_KEY);
  }

  clear(): Promise<void> {
    return this.#decorator.clear();
  }

  override close(): Promise<void> {
    return this.#decorator.close();
  }

  toJSON(): Fields {
    return this.#decorator.toJSON();
  }

  [INSPECT](): string {
    return this.#decorator[INSPECT]();
  }
}
