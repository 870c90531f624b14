/** The observed cause of a failure. Failures with matching causes form one finding. */
export interface Cause {
  /** The kind of failure, as text that is identical for each occurrence. */
  readonly symptom: string;
  /** The events before the failure, other than plain borrows and returns. */
  readonly conditions: readonly string[];
  /** The hook whose call was pending when the pool was closed. */
  readonly hookAtClose?: string | undefined;
  /** Whether the failure occurred during the rule's setup. */
  readonly isSetupFailure: boolean;
}

/** The result of one scenario or rule. */
export interface TestResult {
  readonly status: "passed" | "failed" | "skipped";
  readonly message?: string;
  readonly trace?: readonly string[];
  readonly cause?: Cause;
}

/** The symptom of a call that never settles. */
export const HANG = "a call hangs";
/** The symptom of an object that should have been destroyed. */
export const LEAK = "an object leaks";
/** The symptom of an incorrect `numActive` or `numIdle`. */
export const MISCOUNT = "wrong counts";
/** The symptom of every violation of a size limit. */
export const LIMIT_EXCEEDED = "size limit exceeded";
/** The prefix of the symptom of a lease or hook call that violates an invariant. */
export const UNSAFE = "unsafe: ";
/** The symptom of a loop that starves the event loop. */
export const BUSY_LOOP = "a busy loop";
/** The symptom of an adapter whose `create` fails or hangs. */
export const SETUP_FAILED = "no pool";
/** The symptom of an adapter whose pools share state. */
export const SHARED_STATE = "shared state";

/** The condition of an open pool whose last hook call was `destroy`. */
export const AFTER_DESTROY = "just after a destroy";
/** The condition of a call that fails with a programming error, such as a misspelled name. */
export const PROGRAMMING_ERROR = "a programming error";

/** Removes the numbers and the "although" clause from `message`. */
export function normalizeMessage(message: string): string {
  return message.replace(/\d+|, although.*/g, "");
}

/** Ends a rule as failed. The message describes the pool's behavior. */
export class RuleFailure extends Error {
  readonly symptom: string;

  constructor(message: string, symptom: string = normalizeMessage(message)) {
    super(message);
    this.symptom = symptom;
  }
}

/** Ends the run, because results are invalid if pools share state. */
export class SharedStateError extends TypeError {
  constructor() {
    super(
      "Cannot check the pool as it shares state with other pools from 'adapter.create': one " +
        "received an object from another's factory. If the pool is a module, load a new instance " +
        'with import("./pool.ts?" + n++), and have a fake driver use each pool\'s own factory',
    );
  }
}

/** Ends a rule as skipped. The message is the reason. */
export class RuleSkip extends Error {}

/** The prefix of each skip reason that follows from a pool's design. */
export const DECLARED_DESIGN_PREFIX = "The adapter declares";

/** Returns the error that skips a rule which does not apply to `design`. */
export function skipForDesign(design: string): RuleSkip {
  return new RuleSkip(`${DECLARED_DESIGN_PREFIX} ${design}`);
}

export function assertRule(condition: unknown, message: string): asserts condition {
  if (!condition) throw new RuleFailure(message);
}

/** Appends the probable mistake to `message`, if the pool called a missing factory member. */
export function appendFactoryHint(message: string): string {
  if (!/factory\S* is not a function/i.test(message)) return message;
  return `${message} (the factory has only the hooks that the adapter declares, and is a ` +
    "function of the key only for checkKeyedPool or --keyed)";
}

/** Quotes a thrown value on one line of at most `maxLength` characters. It never throws. */
export function quoteError(error: unknown, maxLength = 200): string {
  try {
    // Under Jest, an error from a built-in module is not an instance of this realm's `Error`.
    const text = String((error as Error | undefined)?.message ?? error).replace(/\s+/g, " ");
    return `"${text.length > maxLength ? `${text.slice(0, maxLength)}...` : text}"`;
  } catch {
    return "a value that cannot be printed";
  }
}

/** Returns the innermost location in the stack of `error` that is in user code. */
export function getSourceLocation(error: unknown): string | undefined {
  const stack = (error as Error | undefined)?.stack;
  if (typeof stack !== "string") return undefined;
  const frames = stack.matchAll(
    /(?:^|\(|at (?:async )?)(?:file:\/\/)?((?:\/|\w:\\).+?:\d+(?::\d+)?)\)?$/gm,
  );
  const locations = [...frames].map(([, location]) => location!.replaceAll("%20", " "));
  return locations.find((location) =>
    !/node_modules|[\\/]testkit[\\/](?!fixtures)(?!\w+_test)/.test(location)
  );
}

/** Whether the JavaScript engine threw `error` because of a programming error. */
export function isProgrammingError(error: unknown): boolean {
  return error instanceof ReferenceError ||
    error instanceof TypeError &&
      /is not a (function|constructor)|undefined|null/.test(error.message);
}

/** Quotes `error`, with its source location if it is a programming error. */
export function describeError(error: unknown): string {
  const location = isProgrammingError(error) ? getSourceLocation(error) : undefined;
  return location === undefined ? quoteError(error) : `${quoteError(error)} at ${location}`;
}

/** Keeps `maxLength` of `lines`, and replaces the middle of the trace with one marker line. */
export function truncateTrace(lines: readonly string[], maxLength: number): string[] {
  if (lines.length - maxLength < 2) return [...lines];
  // Keep more of the end, where the failure is.
  const head = Math.ceil(maxLength / 3);
  const omitted = lines.slice(head, head - maxLength);
  const countLines = (line: string) => line.startsWith("... ") ? parseInt(line.slice(4)) : 1;
  const count = omitted.reduce((sum, line) => sum + countLines(line), 0);
  return [...lines.slice(0, head), `... ${count} more lines ...`, ...lines.slice(head - maxLength)];
}
