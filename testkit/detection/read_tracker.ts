interface Reads {
  readonly countsByName: Map<string | symbol, number>;
  enumerationCount: number;
}

/** Distinguishes a read of a property by name from a copy of the whole object. */
export class ReadTracker {
  readonly #reads: Reads[] = [];

  /** Returns a proxy for `target` whose reads are recorded. */
  track<T extends object>(target: T): T {
    const reads: Reads = { countsByName: new Map(), enumerationCount: 0 };
    this.#reads.push(reads);
    return new Proxy(target, {
      ownKeys(object) {
        reads.enumerationCount++;
        return Reflect.ownKeys(object);
      },
      get(object, name) {
        reads.countsByName.set(name, (reads.countsByName.get(name) ?? 0) + 1);
        return Reflect.get(object, name);
      },
    });
  }

  /**
   * Whether `name` was read more often than its object was enumerated. Each enumeration accounts
   * for one read, so a spread does not count, nor does `{ name: _, ...rest }`, which omits it.
   */
  wasReadByName(name: string): boolean {
    return this.#reads.some(({ countsByName, enumerationCount }) =>
      (countsByName.get(name) ?? 0) > enumerationCount
    );
  }
}
