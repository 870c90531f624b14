// The names under which pools are reported. They are shared by all meters, since an exporter may
// merge the series of two meters.

/** How many reports, on any meter, use each name. */
const referenceCounts = /* @__PURE__ */ new Map<string, number>();
/** The names of each pool, one for each of its reports. */
const namesByPool = /* @__PURE__ */ new WeakMap<object, string[]>();

/** Returns the name under which an unnamed `pool` is already reported, or else an unused one. */
export function getDefaultPoolName(pool: object): string {
  let number = 1;
  while (referenceCounts.has(`pool-${number}`)) number++;
  return namesByPool.get(pool)?.[0] ?? `pool-${number}`;
}

/**
 * Keeps `name` from becoming another pool's default name. Returns the function that releases it.
 */
export function reservePoolName(pool: object, name: string): () => void {
  const names = namesByPool.get(pool) ?? [];
  names.push(name);
  namesByPool.set(pool, names);
  referenceCounts.set(name, (referenceCounts.get(name) ?? 0) + 1);
  return () => {
    names.splice(names.indexOf(name), 1);
    const remainingCount = referenceCounts.get(name)! - 1;
    if (remainingCount > 0) referenceCounts.set(name, remainingCount);
    else referenceCounts.delete(name);
  };
}
