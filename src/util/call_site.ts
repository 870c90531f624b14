/** Captured in addition, so that libraries' frames do not displace the application's. */
const EXTRA_FRAME_COUNT = 200;

/** Where the library was called from. Capturing is slow, and formatting is deferred until it is read. */
export class CallSite {
  readonly #error: Error;
  #frames: string[] | undefined;

  constructor() {
    const limit: unknown = Reflect.get(Error, "stackTraceLimit");
    if (typeof limit === "number") Reflect.set(Error, "stackTraceLimit", limit + EXTRA_FRAME_COUNT);
    this.#error = new Error();
    if (typeof limit === "number") Reflect.set(Error, "stackTraceLimit", limit);
  }

  /** The caller's stack, one indented frame per line. Unless `full`, only its first frame. */
  format(full: boolean): string {
    const { frames, isTrimmed } = trimLibraryFrames(this.#frames ??= parseFrames(this.#error));
    // In an untrimmed stack the first frame is the library's, which is of no use alone.
    return (full || !isTrimmed ? frames : frames.slice(0, 1)).map((line) => `    ${line}`).join(
      "\n",
    );
  }
}

function parseFrames({ stack }: Error): string[] {
  return String(stack).split("\n").map((line) => line.trim()).filter((line) => /:\d+/.test(line));
}

/** Drops the library's frames from the top. In a bundle they cannot be identified, and stay. */
function trimLibraryFrames(all: string[]): { frames: string[]; isTrimmed: boolean } {
  const root = /([^\s(@]*[\\/])util[\\/]call_site\.[jt]s/.exec(all[0] ?? "")?.[1];
  const first = root === undefined
    ? -1
    : all.findIndex((frame) => !frame.includes(root) || /_test\.[jt]s/.test(frame));
  return { frames: all.slice(Math.max(first, 0)), isTrimmed: first >= 0 };
}
