import { awaitAll } from "../harness/await_all.ts";
import type { Plan } from "./plan.ts";

/** Bounds the search, as a pool on real timers can make each round slow. */
const MAX_ROUNDS = 40;

/** In a plan of up to this many steps, the removal of every pair of steps is tried. */
const MAX_STEPS_FOR_PAIRS = 16;

/** Yields the plans that are one reduction simpler than `plan`, largest reductions first. */
function* simplifyPlan(plan: Plan): Generator<Plan> {
  const { steps, gated, limits } = plan;
  for (let size = steps.length; size > 0; size = size > 2 ? Math.ceil(size / 2) : size - 1) {
    for (let start = 0; start < steps.length; start += size > 2 ? size : 1) {
      yield { ...plan, steps: steps.filter((_, index) => index < start || index >= start + size) };
    }
  }
  for (const hook of gated) yield { ...plan, gated: gated.filter((other) => other !== hook) };
  for (const name of Object.keys(limits).filter((name) => name !== "maxTotal")) {
    const rest = Object.entries(limits).filter(([other]) => other !== name);
    yield { ...plan, limits: Object.fromEntries(rest) };
  }
  const { maxTotal = 1, maxIdle = 0, minIdle = 0 } = limits;
  if (maxTotal > Math.max(1, maxIdle, minIdle)) {
    yield { ...plan, limits: { ...limits, maxTotal: maxTotal - 1 } };
  }
  if (steps.some(({ pick }) => pick > 0)) {
    yield { ...plan, steps: steps.map((step) => ({ ...step, pick: 0 })) };
  }
  if (steps.some(({ microtasks }) => microtasks !== undefined)) {
    yield { ...plan, steps: steps.map(({ microtasks: _, ...step }) => step) };
  }
  // A borrow and its return can often be removed only together.
  for (let first = 0; first < steps.length && steps.length <= MAX_STEPS_FOR_PAIRS; first++) {
    for (let second = first + 2; second < steps.length; second++) {
      yield { ...plan, steps: steps.filter((_, index) => index !== first && index !== second) };
    }
  }
}

/** Shrinks a failing plan until no single reduction still fails. */
export async function shrink(plan: Plan, fails: (plan: Plan) => Promise<boolean>): Promise<Plan> {
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const next = await findFirst([...simplifyPlan(plan)], fails, 20);
    if (next === undefined) break;
    plan = next;
  }
  return plan;
}

/** Returns the first of `items` that satisfies `test`, testing `concurrency` items at a time. */
export async function findFirst<T>(
  items: Iterable<T>,
  test: (item: T) => Promise<boolean>,
  concurrency: number,
): Promise<T | undefined> {
  const rest = items[Symbol.iterator]();
  while (true) {
    const batch: T[] = [];
    for (let next; batch.length < concurrency && !(next = rest.next()).done;) {
      batch.push(next.value);
    }
    if (batch.length === 0) return undefined;
    const found = (await awaitAll(batch.map(test))).indexOf(true);
    if (found >= 0) return batch[found];
  }
}
