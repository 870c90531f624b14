/** Yields the lines of a byte stream on demand, without their line endings. */
export async function* readLines(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string, void> {
  const decoder = new TextDecoder();
  let partialLine = "";
  for await (const chunk of bytes) {
    const lines = (partialLine + decoder.decode(chunk, { stream: true })).split(/\r?\n/);
    partialLine = lines.pop()!;
    yield* lines;
  }
  if (partialLine !== "") yield partialLine;
}
