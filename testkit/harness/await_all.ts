/** Like `Promise.all`, but waits for every promise to settle before it rejects. */
export async function awaitAll<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}
