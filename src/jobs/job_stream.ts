import { captureContext } from "../util/runtime.ts";
import type { JobContext } from "./job_context.ts";
import { ReadTimer } from "./read_timer.ts";
import type { SourceReader } from "./source.ts";

/** What a stream needs from its job. The first of `succeed`, `fail` and `abort` sets the outcome. */
export interface StreamingJob {
  readonly context: JobContext;
  /** Follows "Cannot" in the error of a timeout. */
  readonly action: string;
  readonly readTimeout: number;
  /** Whether it was aborted and keeps its object, which is reused if the source ends in time. */
  readonly isInGracePeriod?: boolean;
  /**
   * Sets the listener that receives the reason of an abort, at once if that has happened. It is
   * called a second time if a grace period ends before the job does.
   */
  onAbort(listener: (reason: unknown) => void): void;
  succeed(): void;
  /** @returns The error for the consumer. */
  fail(error: unknown): unknown;
  abort(reason: unknown, outcome?: "aborted" | "timeout"): void;
}

/** How many chunks are discarded between two timers, so that an endless source cannot block them. */
const DISCARD_BATCH_SIZE = 256;

/**
 * Creates the stream that a consumer reads. `job` ends when `source` does, and is aborted if the
 * consumer cancels or exceeds `readTimeout`. `source` runs in the async context of this call.
 *
 * @param readAheadCount With 0, `source` is read only when the consumer requests a chunk.
 */
export function createJobStream<Chunk>(
  job: StreamingJob,
  source: SourceReader<Chunk> | Promise<SourceReader<Chunk>>,
  readAheadCount = 0,
): ReadableStream<Chunk> {
  const jobSource = new JobStreamSource(job, Promise.resolve(source), readAheadCount);
  return new ReadableStream<Chunk>({
    start: (controller) => jobSource.start(controller),
    pull: () => jobSource.pull(),
    cancel: (reason) => jobSource.cancel(reason),
  }, { highWaterMark: 0 });
}

/**
 * The underlying source of a job's stream. It has its own buffer: the stream's queue would hide the
 * consumer's reads from `readTimeout`, and would drop the chunks that precede an error.
 */
class JobStreamSource<Chunk> {
  readonly #job: StreamingJob;
  readonly #source: Promise<SourceReader<Chunk>>;
  readonly #readAheadCount: number;
  readonly #asyncContext = captureContext();
  readonly #readTimer: ReadTimer;
  readonly #buffer: Chunk[] = [];
  /** `undefined` once the consumer's stream has ended. Later chunks are discarded. */
  #controller: ReadableStreamDefaultController<Chunk> | undefined;
  #isChunkRequested = false;
  #isReading = false;
  #isSourceOpen = true;
  /** The error of the source, which the consumer receives after the buffered chunks. */
  #failure: { readonly error: unknown } | undefined;

  constructor(job: StreamingJob, source: Promise<SourceReader<Chunk>>, readAheadCount: number) {
    const { context, readTimeout } = job;
    this.#job = job;
    this.#source = source;
    this.#readAheadCount = readAheadCount;
    this.#readTimer = new ReadTimer(
      context,
      readTimeout,
      () =>
        job.abort(context.createTimeoutError(job.action, "readTimeout", readTimeout), "timeout"),
    );
  }

  start(controller: ReadableStreamDefaultController<Chunk>): void {
    this.#controller = controller;
    this.#readTimer.restart();
    this.#source.then((source) => source.closed).catch((error) => this.#fail(error));
    this.#job.onAbort((reason) => this.#handleAbort(reason));
    this.#startReading();
  }

  pull(): void {
    this.#isChunkRequested = true;
    this.#readTimer.pause();
    this.#deliver();
    this.#startReading();
  }

  cancel(reason: unknown): void {
    this.#controller = undefined;
    this.#job.abort(reason);
  }

  get #needsChunk(): boolean {
    if (!this.#isSourceOpen) return false;
    return this.#controller === undefined || this.#isChunkRequested ||
      this.#buffer.length < this.#readAheadCount;
  }

  #startReading(): void {
    if (this.#isReading || !this.#needsChunk) return;
    this.#isReading = true;
    void this.#asyncContext.runInAsyncScope(this.#readSource, this);
  }

  async #readSource(): Promise<void> {
    try {
      const source = await this.#source;
      let discardCount = 0;
      while (this.#needsChunk) {
        const result = await source.read();
        if (!this.#isSourceOpen) return;
        if (result.done) return this.#succeed();
        if (this.#controller !== undefined) {
          this.#buffer.push(result.value);
          this.#deliver();
        } else if (++discardCount % DISCARD_BATCH_SIZE === 0) {
          const { clock } = this.#job.context.host;
          await new Promise<void>((resolve) => clock.schedule(resolve, 1, true));
        }
      }
    } catch (error) {
      this.#fail(error);
    } finally {
      this.#isReading = false;
    }
  }

  /** Settles the consumer's pending read with a buffered chunk, or else with the source's error. */
  #deliver(): void {
    if (this.#isChunkRequested && this.#buffer.length > 0) {
      // `enqueue` calls `pull` again if another read is pending, so the state changes first.
      this.#isChunkRequested = false;
      if (this.#isSourceOpen) this.#readTimer.restart();
      this.#controller?.enqueue(this.#buffer.shift()!);
    }
    if (this.#failure !== undefined && this.#buffer.length === 0) {
      this.#errorConsumer(this.#failure.error);
    }
  }

  #succeed(): void {
    const controller = this.#controller;
    this.#controller = undefined;
    this.#markSourceClosed();
    this.#job.succeed();
    for (const chunk of this.#buffer.splice(0)) controller?.enqueue(chunk);
    controller?.close();
  }

  #fail(error: unknown): void {
    if (!this.#isSourceOpen) return;
    this.#cancelSource(error);
    this.#failure = { error: this.#job.fail(error) };
    this.#deliver();
  }

  #handleAbort(reason: unknown): void {
    this.#readTimer.cancel();
    this.#errorConsumer(reason);
    // Only the end of the source shows that no reply is unread, so a grace period reads up to it.
    if (this.#job.isInGracePeriod) this.#startReading();
    else if (this.#isSourceOpen) this.#cancelSource(reason);
  }

  #errorConsumer(error: unknown): void {
    this.#buffer.length = 0;
    this.#controller?.error(error);
    this.#controller = undefined;
  }

  #cancelSource(reason: unknown): void {
    this.#markSourceClosed();
    // The result is not awaited, because a generator that hangs never returns.
    this.#asyncContext.runInAsyncScope(() => {
      this.#source.then((source) => source.cancel(reason)).catch(() => {});
    });
  }

  #markSourceClosed(): void {
    this.#isSourceOpen = false;
    this.#readTimer.cancel();
  }
}
