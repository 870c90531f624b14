interface OutputStream {
  /** Only a stream that sends its output to the host has this method. */
  _writev?: ((chunks: unknown[], callback: () => void) => void) | null;
}

/**
 * On Node and Bun, a thread sends its output to the host, and buffers each write until the previous
 * one is acknowledged. That buffer is lost when the thread is terminated or the process exits, so
 * this has every write sent at once.
 */
export function disableOutputBuffering(): void {
  const { process } = globalThis as { process?: unknown };
  const { stdout, stderr } = Object(process) as Partial<Record<string, OutputStream>>;
  for (const stream of [stdout, stderr]) {
    if (!stream?._writev) continue;
    const sendChunks = stream._writev.bind(stream);
    stream._writev = (chunks, callback) => {
      sendChunks(chunks, () => {});
      callback();
    };
  }
}
