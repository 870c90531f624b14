import type { LeaseRecord } from "../internal/lease_record.ts";

/** The arguments of a `selectForReturn` call. */
interface ReturnSelection {
  /** The inner pool's record of the lease that is being returned. */
  readonly record: LeaseRecord;
  readonly shouldRetire: boolean;
}

/**
 * Intercepts `selectForReturn` for a decorator that delays or changes a return. The argument of
 * `returnObject` cannot identify a lease of a shared object, so the decorator takes the selection
 * from here, and repeats it on the inner record immediately before it forwards the return.
 */
export class ReturnSelector {
  /** A proxy's record can be bound repeatedly, and an outer decorator compares it by identity. */
  readonly #interceptedRecords = new WeakMap<LeaseRecord, LeaseRecord>();
  #selection: ReturnSelection | undefined = undefined;

  /** Returns the record to expose in place of `record`: itself, unless its object is shared. */
  interceptRecord(record: LeaseRecord | undefined): LeaseRecord | undefined {
    if (record?.selectForReturn === undefined) return record;
    let intercepted = this.#interceptedRecords.get(record);
    if (intercepted === undefined) {
      intercepted = new InterceptedRecord(record, this.#select);
      this.#interceptedRecords.set(record, intercepted);
    }
    return intercepted;
  }

  /** Removes and returns the selection that precedes the current `returnObject`, if any. */
  takeSelection(): ReturnSelection | undefined {
    const selection = this.#selection;
    this.#selection = undefined;
    return selection;
  }

  readonly #select = (selection: ReturnSelection): void => {
    this.#selection = selection;
  };
}

class InterceptedRecord implements LeaseRecord {
  readonly #record: LeaseRecord;
  readonly #select: (selection: ReturnSelection) => void;

  constructor(record: LeaseRecord, select: (selection: ReturnSelection) => void) {
    this.#record = record;
    this.#select = select;
  }

  get owner(): unknown {
    return this.#record.owner;
  }

  get key(): unknown {
    return this.#record.key;
  }

  selectForReturn(shouldRetire: boolean): void {
    this.#select({ record: this.#record, shouldRetire });
  }
}
