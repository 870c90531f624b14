// Runs a load on the virtual clock, so the results are the same on any machine.
import { VirtualClock } from "../../../testkit/mod.ts";
import { type ConfigurationName, createRunner } from "./configurations.ts";
import {
  CLIENT_TIMEOUT_MS,
  createPendingResult,
  generateRequests,
  getJobDuration,
  getRunDuration,
  type Load,
  type LoadResult,
  summarizeResults,
} from "./loads.ts";

export async function simulateLoad(
  load: Load,
  name: ConfigurationName,
  seed = 1,
): Promise<LoadResult> {
  const clock = new VirtualClock();
  const runJob = createRunner(name, clock);
  const requests = generateRequests(load, seed);
  const results = requests.map(createPendingResult);

  function sendRequest(index: number): void {
    const [request, result, next] = [requests[index]!, results[index]!, requests[index + 1]];
    const client = new AbortController();
    const cancelTimeout = clock.schedule(() => client.abort("timeout"), CLIENT_TIMEOUT_MS, false);
    runJob(() => {
      result.waitTime = clock.now() - request.arrivalTime;
      result.jobDuration = getJobDuration(load, request, result.waitTime);
      return new Promise((resolve) => clock.schedule(resolve, result.jobDuration, false));
    }, client.signal).then(
      () => result.isOnTime = !client.signal.aborted,
      () => result.isRejected = !client.signal.aborted,
    ).finally(cancelTimeout);
    if (next) clock.schedule(() => sendRequest(index + 1), next.arrivalTime - clock.now(), false);
  }

  sendRequest(0);
  await clock.advance(getRunDuration(load));
  return summarizeResults(load, results);
}
