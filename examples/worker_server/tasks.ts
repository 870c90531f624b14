// The functions that run on the pool's threads.
import process from "node:process";

/** Counts the primes below `limit`: work that would block the server's event loop. */
export function countPrimes(limit: number): number {
  const isComposite = new Uint8Array(limit);
  let primeCount = 0;
  for (let number = 2; number < limit; number++) {
    if (isComposite[number]) continue;
    primeCount++;
    for (let multiple = number * number; multiple < limit; multiple += number) {
      isComposite[multiple] = 1;
    }
  }
  return primeCount;
}

/** A fault for demo.ts. It ends this thread, and not the process. */
export function exitThread(): void {
  process.exit(1);
}

/** A fault for demo.ts. */
export function hangForever(): Promise<void> {
  return new Promise(() => {});
}
