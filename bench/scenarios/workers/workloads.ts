// What one caller does in each scenario. Every result is checked.
import type { CallTask } from "./pools.ts";
import { computeHash } from "./tasks.ts";

/** Creates one caller, which makes a call each time that it is run. */
export type Workload = (callTask: CallTask) => () => Promise<void>;

/** About 1 ms of `computeHash`, at 4 cycles an iteration. */
const ITERATION_COUNT = 750_000;
const MEGABYTE = 2 ** 20;

function assertEqual(actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`A call returned ${actual}: expected ${expected}`);
}

export const doubleNumber: Workload = (callTask) => {
  let callCount = 0;
  return async () => {
    const value = callCount++;
    assertEqual(await callTask("double", value), 2 * value);
  };
};

/** The object is 1 kB as JSON. */
export const echoObject: Workload = (callTask) => {
  const items = Array.from({ length: 16 }, (_, id) => (
    { id, name: `Product number ${id}`, price: id + 0.25, inStock: id % 2 === 0 }
  ));
  let id = 0;
  return async () => {
    const order = await callTask("echo", { id: ++id, items }) as { id: number };
    assertEqual(order.id, id);
  };
};

let expectedHash: number | undefined;

export const hashForMillisecond: Workload = (callTask) => {
  expectedHash ??= computeHash(ITERATION_COUNT);
  return async () => assertEqual(await callTask("computeHash", ITERATION_COUNT), expectedHash);
};

/** The same bytes go to a thread and back in each call. */
export const transferMegabyte: Workload = (callTask) => {
  let bytes = new Uint8Array(MEGABYTE);
  return async () => {
    const expected = (bytes[0]! + 1) % 256;
    bytes = await callTask("incrementFirstByte", bytes, [bytes.buffer]) as typeof bytes;
    assertEqual(bytes[0], expected);
  };
};
