// The functions that every pool runs on its threads.

/** Does almost no work, so that a call measures the pool and its messages. */
export function double(value: number): number {
  return 2 * value;
}

export function echo<Value>(value: Value): Value {
  return value;
}

/** Does a fixed amount of arithmetic. A loop on the clock would also count time off the CPU. */
export function computeHash(iterationCount: number): number {
  let hash = 1;
  for (let index = 0; index < iterationCount; index++) hash = Math.imul(hash ^ index, 16777619);
  return hash;
}

/** Each pool wraps this in its own way to transfer the result. */
export function incrementFirstByte(bytes: Uint8Array): Uint8Array {
  bytes[0]!++;
  return bytes;
}
