import {
  createCases,
  MILLPOND,
  type Sampler,
  type Scenario,
  type Section,
} from "../runner/scenario.ts";
import { POOLS } from "./workers/pools.ts";
import {
  doubleNumber,
  echoObject,
  hashForMillisecond,
  transferMegabyte,
  type Workload,
} from "./workers/workloads.ts";

const PEERS = Object.keys(POOLS).filter((name) => name !== MILLPOND);
/** Threads are scheduled unevenly, so a sample is this many times as long as in other sections. */
const DURATION_FACTOR = 2;

/**
 * A peer whose call takes more milliseconds than this gets one caller, or its samples would take
 * minutes. On Deno, every peer but comlink needs that long to receive a typed array of 1 MB.
 */
const SLOW_CALL_DURATION = 100;

/** Measures calls a second. Each caller makes its next call when its last has returned. */
async function createSampler(
  implementation: string,
  workload: Workload,
  callerCount: number,
): Promise<Sampler> {
  const callTask = await POOLS[implementation]!();
  const callers = Array.from({ length: callerCount }, () => workload(callTask));
  // Some pools load the module of a thread only for its first call.
  await Promise.all(Array.from({ length: 8 }, doubleNumber(callTask)));
  const probeStartTime = performance.now();
  await callers[0]!();
  const isSlow = performance.now() - probeStartTime > SLOW_CALL_DURATION;
  if (isSlow && workload === transferMegabyte && implementation !== MILLPOND) callers.length = 1;
  return async (duration) => {
    let callCount = 0;
    const startTime = performance.now();
    await Promise.all(callers.map(async (makeCall) => {
      do {
        await makeCall();
        callCount++;
      } while (performance.now() - startTime < DURATION_FACTOR * duration);
    }));
    return callCount / (performance.now() - startTime) * 1000;
  };
}

function createScenario(
  id: string,
  title: string,
  { workload, callerCount, limit }: { workload: Workload; callerCount: number; limit: number },
): Scenario {
  return {
    id: `workers-${id}`,
    title: `${title}, ${callerCount === 1 ? "one caller" : `${callerCount} callers`}`,
    unit: "/s",
    higherIsBetter: true,
    cases: createCases([MILLPOND, ...PEERS], (name) => createSampler(name, workload, callerCount)),
    targets: [{
      label: "millpond ÷ fastest peer",
      numerator: [MILLPOND],
      denominator: PEERS,
      bound: "at least",
      limit,
    }],
  };
}

export const workers: Section = {
  id: "workers",
  isPublished: true,
  title: "Calls a second on four threads",
  rounds: 7,
  warmUpRounds: 6,
  peers: PEERS,
  scenarios: [
    createScenario("1", "Tiny call", { workload: doubleNumber, callerCount: 1, limit: 1 }),
    createScenario("32", "Tiny call", { workload: doubleNumber, callerCount: 32, limit: 1.5 }),
    createScenario("1000", "Tiny call", { workload: doubleNumber, callerCount: 1000, limit: 2 }),
    createScenario("object", "1 kB object", {
      workload: echoObject,
      callerCount: 32,
      limit: 1,
    }),
    createScenario("task", "1 ms task", {
      workload: hashForMillisecond,
      callerCount: 32,
      limit: 1,
    }),
    createScenario("transfer", "1 MB transfer", {
      workload: transferMegabyte,
      callerCount: 8,
      limit: 1,
    }),
  ],
};
