// Classifies the errors of a connection attempt, for `retryCreate`.
import { SetupTransactionError } from "./errors.ts";

/** Five characters. No SQLSTATE class starts with E, as `EPIPE` does. */
const SQLSTATE = /^(?!E)[\dA-Z]{5}$/;
/**
 * The SQLSTATE classes that describe the server's current state: connection exception, transaction
 * state (a read-only standby), transaction rollback, insufficient resources, operator intervention,
 * system error, `RAISE` and internal error. Of class 55, an object in use and an unavailable lock.
 * Every other class says that the request itself is wrong.
 */
const TRANSIENT_SQLSTATE = /^(08|25|40|53|57|58|P0|XX|55006|55P03)/;
/** A pooler uses one code for all its errors: PgBouncer the first, and Supavisor the second. */
const POOLER_SQLSTATE = /^(08P01|XX000)$/;

/** The codes of TLS errors and of failed certificate verification, on every runtime. */
const TLS_CODE =
  /^ERR_(O?SSL|TLS)_|^EPROTO$|CERT|CRL|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^PATH_LENGTH_EXCEEDED$/;
/** The TLS errors of an interrupted handshake, as opposed to a rejected one. */
const TRANSIENT_TLS_CODE = /TIMEOUT|EOF|INTERNAL_ERROR|BAD_RECORD_MAC/;

/** Only the message identifies a rejection by a pooler, by libpq or by `pg` itself. */
const PERMANENT_MESSAGE =
  /(authentication|certificate verify) failed|wrong password|^SASL: |password (must be|supplied)|login rejected|not permitted to log in|pg_hba|(SSL|TLS).* required|does not support SSL|sslmode=|sslnegotiation|(tenant|user).* not found|no such (database|user)|(database|role) .* does not exist|bouncer config error|unsupported startup parameter/i;

/** `SyntaxError` is absent, because at run time it comes from parsing a truncated response. */
const PROGRAMMING_ERROR_NAME = /^(Type|Range|Reference|URI)Error$/;
/** `fetch` rejects with a `TypeError` too. On Deno, a truncated body has no code and no cause. */
const FETCH_MESSAGE = /^(fetch failed|failed to fetch|terminated$|error (reading|sending) )/i;
/** The codes of Node's system errors, and of Bun's `fetch`. */
const NETWORK_CODE = /^(E[A-Z]+|EAI_\w+|Connection\w+|FailedToOpenSocket)$/;

/** Whether `error` comes from a pooler, and not from PostgreSQL or the network. */
export function isPoolerError(error: unknown): boolean {
  return POOLER_SQLSTATE.test(Object(error).code);
}

/** Whether a later attempt to connect could succeed with no change to the program or its config. */
export function isRetriable(error: unknown): boolean {
  const { name = "", code = "", message = "" } = Object(error) as Record<string, string>;
  if (error instanceof SetupTransactionError || isAccessError(error)) return false;
  if (TLS_CODE.test(code)) return TRANSIENT_TLS_CODE.test(code);
  if (PROGRAMMING_ERROR_NAME.test(name)) {
    return NETWORK_CODE.test(code) || FETCH_MESSAGE.test(message);
  }
  if (code === "" || isPoolerError(error)) return !PERMANENT_MESSAGE.test(message);
  return !SQLSTATE.test(code) || TRANSIENT_SQLSTATE.test(code);
}

/** Whether the runtime denied a permission, or a file that the config names cannot be read. */
function isAccessError(error: unknown): boolean {
  const { name, code, syscall } = Object(error);
  return name === "NotCapable" || code === "ERR_ACCESS_DENIED" || syscall === "open" ||
    (code === "EPERM" && syscall === "getaddrinfo");
}
