import { createJobStream, type StreamingJob } from "../jobs/job_stream.ts";
import type { SourceReader } from "../jobs/source.ts";
import { Call } from "./call.ts";
import type { Channel } from "./channel.ts";
import { CHUNK, STREAM_CALL, STREAM_OPENED } from "./protocol.ts";

type ReadResult = Awaited<ReturnType<SourceReader<unknown>["read"]>>;

/** A call whose task returns an iterator. It resolves with a stream once the thread has that. */
export class StreamCall extends Call {
  override isBatchable = false;
  /** The result of the current or next read. It is undefined until the stream is open. */
  #nextRead: PromiseWithResolvers<ReadResult> | undefined;
  #streamAbortListener: ((reason: unknown) => void) | undefined;

  override get command(): number {
    return STREAM_CALL;
  }

  override get canBeFollowed(): boolean {
    return false;
  }

  override handleReply(kind: number, value: unknown, channel: Channel): void {
    const read = this.#nextRead;
    if (kind === STREAM_OPENED) {
      if (!this.isAborted) this.resolve(this.#openStream(channel));
    } else if (read === undefined) super.handleReply(kind, value, channel);
    else if (kind === CHUNK) {
      this.#expectRead();
      read.resolve({ value });
    } else if (this.isFailure(kind)) read.reject(value);
    else read.resolve({ done: true });
  }

  protected override handleAbort(reason: unknown, channel: Channel): void {
    super.handleAbort(reason, channel);
    this.#streamAbortListener?.(reason);
  }

  #expectRead(): void {
    this.#nextRead = Promise.withResolvers();
    // After an abort, the stream may never request this result.
    this.#nextRead.promise.catch(() => {});
  }

  #openStream(channel: Channel): ReadableStream<unknown> {
    const { job } = this;
    // A job has one abort listener, and this call is that listener.
    const streamingJob: StreamingJob = {
      context: job.context,
      action: job.action,
      readTimeout: job.readTimeout,
      get isInGracePeriod() {
        return job.isInGracePeriod;
      },
      onAbort: (listener) => this.#streamAbortListener = listener,
      succeed: () => job.succeed(),
      fail: (error) => job.fail(error),
      abort: (reason, outcome) => job.abort(reason, outcome),
    };
    this.#expectRead();
    return createJobStream(streamingJob, {
      read: () => {
        channel.pull(this.id);
        return this.#nextRead!.promise;
      },
      // Every cancellation follows an abort, which `handleAbort` has sent, or the last reply.
      cancel() {},
    });
  }
}
