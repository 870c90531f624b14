// The loads that exceed a pool's capacity, and the metrics of a run.
import { POOL_SIZE } from "../fixtures/implementations.ts";
import { createRandom } from "../fixtures/workloads.ts";

/** The mean duration of a job without a slowdown. */
const JOB_DURATION_MS = 20;
/** A client disconnects if its response takes longer. */
export const CLIENT_TIMEOUT_MS = 1000;
/** The pool has not recovered while a request waits longer than this. */
const MAX_NORMAL_WAIT_MS = 100;
/** The metrics exclude the start of a load, when any queue is still short. */
const RAMP_UP_MS = 5000;
/** Before and after a load, requests arrive at half the capacity for this long. */
const [WARM_UP_MS, COOL_DOWN_MS] = [1000, 5000];

/** Arrivals are a Poisson process, and job durations are exponentially distributed. */
export interface Load {
  /** The arrival rate, as a multiple of the capacity without a slowdown. */
  readonly rate: number;
  readonly duration: number;
  /** The multiplier of each job's duration. */
  readonly slowdown?: number;
  /** Every `period`, `size` more requests arrive at once. */
  readonly burst?: { readonly size: number; readonly period: number };
}

export const LOADS: Readonly<Record<"surge" | "slowdown" | "bursts", Load>> = {
  surge: { rate: 2, duration: 20_000 },
  slowdown: { rate: 0.5, duration: 20_000, slowdown: 4 },
  bursts: { rate: 0.4, duration: 30_000, burst: { size: 150, period: 5000 } },
};
export type LoadName = keyof typeof LOADS;

export interface ScheduledRequest {
  /** The time since the start of the run. */
  readonly arrivalTime: number;
  /** The duration of its job without a slowdown. */
  readonly baseDuration: number;
}

export interface RequestResult {
  readonly arrivalTime: number;
  /** `waitTime` and `jobDuration` are `Infinity` unless its job started. */
  waitTime: number;
  jobDuration: number;
  /** Whether the pool rejected it before its client disconnected. */
  isRejected: boolean;
  isOnTime: boolean;
}

export interface LoadResult {
  /** The responses within the client timeout, as a percentage of the capacity under the load. */
  readonly goodput: number;
  /** The median wait of the requests that were served under the load. */
  readonly medianWait: number;
  /** The time from the end of the load to the last slow request; `Infinity` if they continue. */
  readonly recoveryTime: number;
  readonly rejectedCount: number;
}

/** Returns the time at which the last client has timed out. */
export function getRunDuration({ duration }: Load): number {
  return WARM_UP_MS + duration + COOL_DOWN_MS + CLIENT_TIMEOUT_MS;
}

/** Returns the duration of a request's job, if it starts after `waitTime`. */
export function getJobDuration(load: Load, request: ScheduledRequest, waitTime: number): number {
  const isSlowed = isUnderLoad(load, request.arrivalTime + waitTime);
  return request.baseDuration * (isSlowed ? load.slowdown ?? 1 : 1);
}

function isUnderLoad({ duration }: Load, time: number): boolean {
  return time >= WARM_UP_MS && time < WARM_UP_MS + duration;
}

/** Generates the requests of a run, in order of arrival. */
export function generateRequests(load: Load, seed: number): ScheduledRequest[] {
  const { rate, duration, burst } = load;
  const random = createRandom(20_011 * seed);
  const sampleExponential = (mean: number): number => -mean * Math.log(random());

  const arrivalTimes = [];
  for (let time = 0; time < WARM_UP_MS + duration + COOL_DOWN_MS;) {
    arrivalTimes.push(time);
    time += sampleExponential(JOB_DURATION_MS / POOL_SIZE / (isUnderLoad(load, time) ? rate : 0.5));
  }
  for (let time = 0; burst !== undefined && time < duration; time += burst.period) {
    arrivalTimes.push(...Array<number>(burst.size).fill(WARM_UP_MS + time));
  }
  return arrivalTimes.sort((a, b) => a - b)
    .map((arrivalTime) => ({ arrivalTime, baseDuration: sampleExponential(JOB_DURATION_MS) }));
}

/** Creates the result of a request that has not been served or rejected. */
export function createPendingResult({ arrivalTime }: ScheduledRequest): RequestResult {
  return {
    arrivalTime,
    waitTime: Infinity,
    jobDuration: Infinity,
    isRejected: false,
    isOnTime: false,
  };
}

export function summarizeResults(
  { duration }: Load,
  results: readonly RequestResult[],
): LoadResult {
  const [start, end] = [WARM_UP_MS + RAMP_UP_MS, WARM_UP_MS + duration];
  const served = results.filter(({ arrivalTime, waitTime }) =>
    arrivalTime + waitTime >= start && arrivalTime + waitTime < end
  );
  const meanDuration = served.reduce((sum, { jobDuration }) => sum + jobDuration, 0) /
    served.length;
  const capacity = POOL_SIZE * (end - start) / meanDuration;
  const waitTimes = served.map(({ waitTime }) => waitTime).sort((a, b) => a - b);
  const lastSlowTime =
    results.findLast(({ waitTime }) => waitTime > MAX_NORMAL_WAIT_MS)?.arrivalTime ?? 0;
  const hasRecovered = lastSlowTime <= end + COOL_DOWN_MS - CLIENT_TIMEOUT_MS;
  return {
    goodput: 100 * served.filter(({ isOnTime }) => isOnTime).length / capacity || 0,
    medianWait: waitTimes[waitTimes.length >> 1] ?? Infinity,
    recoveryTime: hasRecovered ? Math.max(0, lastSlowTime - end) : Infinity,
    rejectedCount: results.filter(({ isRejected }) => isRejected).length,
  };
}
