import { BorrowTimeoutError, HookTimeoutError, PoolClosedError } from "../../contract/errors.ts";
import { recaptureStack } from "../../util/runtime.ts";

const POOL_ENDED_MESSAGE = "Cannot use a pool after calling end on the pool";

/**
 * Converts a borrow error to one with the exact message of `pg.Pool`, whose errors have no code, so
 * that callers compare messages. The object pool's error becomes the `cause`.
 *
 * @param wasQueued Whether `pg.Pool` would have queued the caller instead of connecting for it.
 */
export function toPgError(cause: unknown, wasQueued: boolean): unknown {
  if (cause instanceof PoolClosedError) return new PoolClosedError(POOL_ENDED_MESSAGE, { cause });
  if (!(cause instanceof BorrowTimeoutError || cause instanceof HookTimeoutError)) return cause;
  const message = wasQueued && cause instanceof BorrowTimeoutError
    ? "timeout exceeded when trying to connect"
    : "Connection terminated due to connection timeout";
  return new BorrowTimeoutError(message, { cause });
}

/** Replaces the error that `pg.Pool` reports after `end` with one that has a code. */
export function addClosedCode(error: unknown): unknown {
  const isPoolEnded = (error as Error | undefined)?.message === POOL_ENDED_MESSAGE;
  return isPoolEnded ? new PoolClosedError(POOL_ENDED_MESSAGE) : error;
}

/** Adds the caller to the stack of a `connect` error, which on Bun `pg.Pool` does not. */
export async function addCallerStack<T>(connecting: Promise<T>): Promise<T> {
  try {
    return await connecting;
  } catch (thrown) {
    const error = addClosedCode(thrown);
    if (error instanceof Error) recaptureStack(error);
    throw error;
  }
}

export function createPoolQueryTransactionError(): Error {
  return new Error(
    "Cannot leave a transaction open in 'pool.query' as the next query may run on another " +
      "client, so it was rolled back: run the whole transaction on a client from 'pool.connect()'",
  );
}

export function createReleasedInTransactionError(): Error {
  return new Error(
    "Cannot reuse a client as it was released in a transaction, so it was closed and the " +
      "transaction rolled back: await COMMIT or ROLLBACK before 'release'",
  );
}

/** It names the settings but not their values, which can identify a user. */
export function createChangedSettingsError(names: ReadonlySet<string>): Error {
  return new Error(
    `Cannot reuse a client as its borrower changed '${[...names].join("', '")}', so it was ` +
      "closed: use SET LOCAL, undo the change before 'release', make it in 'onConnect', or pass " +
      "'keepSessionState: true' to let the next borrower have it",
  );
}

/** A mistake in the program, so `retryCreate` does not retry it. */
export class SetupTransactionError extends Error {
  constructor() {
    super(
      "Cannot use a new client as 'onConnect', 'verify' or a 'connect' listener left a " +
        "transaction open, which would include the writes of every borrower",
    );
  }
}
