import type { GenericObjectPool } from "../../generic/generic_object_pool.ts";
import { ignore } from "./callbacks.ts";
import { isPoolerError } from "./is_retriable.ts";
import type { Session } from "./session.ts";
import type { Client } from "./types.ts";

/** A short `maxWait` bounds the queue. It must not make a normal round trip look unresponsive. */
const MIN_PROBE_DELAY = 250;

// Timeouts, as multiples of the probe delay. If `connectionTimeoutMillis` is 2000, the delay is
// 500 ms: a probe starts after 500 ms without a response, and the check ends 850 ms later.

/** How much longer the check of an unresponsive client waits for the probe. */
const PROBE_WAIT_FACTOR = 1.7;
/** The timeout of the probe's own ping. */
const PROBE_TIMEOUT_FACTOR = 3;
/** How long after the probe's response a healthy client's may arrive. */
const GRACE_PERIOD_FACTOR = 0.2;

/**
 * Distinguishes a disconnected client from a slow server. A client whose connection a firewall has
 * dropped is unresponsive, and so is every client of a PgBouncer whose servers are busy. A new
 * connection is the probe: if it gets a response, the unresponsive clients are disconnected. If it
 * does not, they can be borrowed, as on `pg.Pool`.
 */
export class HealthCheck {
  readonly #getPool: () => GenericObjectPool<Client>;
  readonly #sessions: ReadonlyMap<Client, Session>;
  /** How many probes have been requested or are waiting for a response. */
  #probeCount = 0;
  /** Whether a probe has started, and no connection has had a response since. */
  #isServerSlow = false;

  constructor(getPool: () => GenericObjectPool<Client>, sessions: ReadonlyMap<Client, Session>) {
    this.#getPool = getPool;
    this.#sessions = sessions;
  }

  /** Resolves if a borrower may have the session's client, and otherwise rejects. */
  async checkSession(session: Session): Promise<void> {
    const ping = session.ping();
    let hasResponded = await this.#resolvesWithin(ping, 1);
    if (!hasResponded && this.#probeCount === 0) this.#requestProbe(session.client);
    hasResponded ||= await this.#resolvesWithin(ping, PROBE_WAIT_FACTOR);
    session.assertOpen();
    if (hasResponded) this.#isServerSlow = false;
    else if (!this.#isServerSlow) throw createUnresponsiveError();
  }

  /**
   * Closes the clients that stay unresponsive although `probe` gets a response. It never rejects.
   */
  async useAsProbe(probe: Session, login: Promise<void>, signal: AbortSignal): Promise<void> {
    const pings = [...this.#sessions.values()].map((session) => ({
      session,
      ping: session.pendingPing,
    }));
    const listUnresponsive = () =>
      pings.filter(({ session, ping }) => ping !== undefined && ping === session.pendingPing);
    this.#probeCount++;
    this.#isServerSlow = true;
    const hasResponded = await login.then(
      // PgBouncer can log a client in while it has no server for a query.
      async () =>
        listUnresponsive().length === 0 ||
        await this.#resolvesWithin(probe.ping(), PROBE_TIMEOUT_FACTOR) && probe.isOpen,
      // A rejected login is a response too, but a pooler rejects at once even if its servers are
      // busy.
      (error) => !signal.aborted && !isPoolerError(error),
    );
    this.#probeCount--;
    if (!hasResponded) return;
    this.#isServerSlow = false;
    const responses = Promise.all(listUnresponsive().map(({ ping }) => ping));
    await this.#resolvesWithin(responses, GRACE_PERIOD_FACTOR);
    for (const { session } of listUnresponsive()) {
      session.destroySocket(createUnresponsiveError());
      this.#getPool().invalidateObject(session.client).catch(ignore);
    }
  }

  /**
   * Adds a client to the pool. If the pool is full it throws, to free the slot of `unresponsive`.
   */
  #requestProbe(unresponsive: Client): void {
    const pool = this.#getPool();
    const addProbe = () => pool.addObject().catch(ignore).then(() => this.#probeCount--);
    this.#probeCount++;
    if (pool.numTotal < pool.options.maxTotal) return void addProbe();
    const unsubscribe = pool.on("destroy", ({ object }) => {
      if (object !== unresponsive) return;
      unsubscribe();
      void addProbe();
    });
    throw createUnresponsiveError();
  }

  /** Whether `promise`, which must not reject, resolves within `factor` times the probe delay. */
  #resolvesWithin(promise: Promise<unknown>, factor: number): Promise<boolean> {
    const { clock, maxWait, hookTimeouts } = this.#getPool().options;
    // One check fits in the hook's timeout. Two, of which the first frees a slot, fit in `maxWait`.
    const probeDelay = Math.min(
      hookTimeouts.validate / 3,
      hookTimeouts.create / 4,
      Math.max(maxWait / 4, MIN_PROBE_DELAY),
    );
    return new Promise((resolve) => {
      const cancelTimer = clock.schedule(() => resolve(false), probeDelay * factor, false);
      void promise.then(() => {
        cancelTimer();
        resolve(true);
      });
    });
  }
}

function createUnresponsiveError(): Error {
  return new Error("Cannot reuse a client as its health check got no response");
}
