// The load generators of demo.ts. They send requests only to a port of this machine.

/** A request for the number of primes below `limit`, and the expected response body. */
export interface Query {
  limit: number;
  expectedBody: string;
}

export const SMALL_QUERY: Query = { limit: 100_000, expectedBody: "9592" };
export const LARGE_QUERY: Query = { limit: 2_000_000, expectedBody: "148933" };

export const CLIENT_COUNT = 8;
const MAX_REQUESTS = 50_000;

export interface LoadResult {
  successCount: number;
  successesPerSecond: number;
  /** The status and body of each unexpected response. */
  failures: string[];
}

function sendQuery(port: number, { limit }: Query): Promise<Response> {
  return fetch(`http://127.0.0.1:${port}/?below=${limit}`);
}

/** For `duration` ms, each client sends its next request when its last has been answered. */
export async function sendClosedLoopLoad(
  port: number,
  duration: number,
  query: Query = SMALL_QUERY,
): Promise<LoadResult> {
  const failures: string[] = [];
  let requestCount = 0;
  const startTime = performance.now();

  async function runClient(): Promise<void> {
    while (performance.now() - startTime < duration && requestCount < MAX_REQUESTS) {
      requestCount++;
      const response = await sendQuery(port, query);
      const body = await response.text();
      if (!response.ok || body !== query.expectedBody) failures.push(`${response.status} ${body}`);
    }
  }
  await Promise.all(Array.from({ length: CLIENT_COUNT }, runClient));

  const successCount = requestCount - failures.length;
  const successesPerSecond = successCount * 1000 / (performance.now() - startTime);
  return { successCount, successesPerSecond, failures };
}

export interface TimedResponse {
  status: number;
  /** The milliseconds from the start of the load to this response. */
  endTime: number;
  /** The milliseconds from its request to this response. */
  latency: number;
}

/** For `duration` ms, sends large queries at a constant rate, whether or not they are answered. */
export async function sendOpenLoopLoad(
  port: number,
  requestsPerSecond: number,
  duration: number,
): Promise<TimedResponse[]> {
  const startTime = performance.now();
  const getElapsedTime = (): number => performance.now() - startTime;

  async function timeRequest(): Promise<TimedResponse> {
    const sendTime = getElapsedTime();
    const response = await sendQuery(port, LARGE_QUERY);
    await response.text();
    const endTime = getElapsedTime();
    return { status: response.status, endTime, latency: endTime - sendTime };
  }

  const responses = [];
  for (let dueTime = 0; dueTime < duration; dueTime += 1000 / requestsPerSecond) {
    const delay = dueTime - getElapsedTime();
    if (delay > 0) await new Promise((resolve) => setTimeout(resolve, delay));
    responses.push(timeRequest());
  }
  return await Promise.all(responses);
}
