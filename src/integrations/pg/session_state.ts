import { createPoolQueryTransactionError } from "./errors.ts";
import type { QueryObserver } from "./query_observer.ts";
import {
  ALL_CUSTOM_SETTINGS,
  ALL_SETTINGS,
  mentionsSetConfig,
  parseSettingChanges,
  type SettingChange,
  type SettingValue,
} from "./setting_changes.ts";
import type { Client, Query } from "./types.ts";

/**
 * Who sent a query: `onConnect`, `verify` or a `connect` listener; an `acquire` or `release`
 * listener; or a borrower. Only a borrower's settings must not reach the next borrower.
 */
type Sender = "setup" | "listener" | "borrower";

/** The setting changes of an open transaction, and the outcomes that its command tags allow. */
interface PendingChanges {
  readonly changes: { readonly change: SettingChange; readonly sender: Sender }[];
  mayHaveCommitted: boolean;
  mayHaveRolledBack: boolean;
}

/** Tracks a session's transaction status, and the role and custom settings that borrowers leave. */
export class SessionState implements QueryObserver {
  readonly #client: Client;
  readonly #tracksSettings: boolean;
  #defaultSender: Sender = "setup";
  readonly #listenerQueries = new WeakSet<Query>();
  #poolQuery: Query | undefined;
  /** Who opened the current transaction, if there is one. */
  #transactionOwner: Sender | undefined;

  /** The values that the program set for all borrowers. */
  readonly #expectedValues = new Map<string, SettingValue>();
  /** The settings that a listener sets for each lease, so that a borrower may reset them. */
  readonly #listenerSettings = new Set<string>();
  readonly #changedSettings = new Set<string>();
  #pending: PendingChanges | undefined;
  /** The latest SQL without `set_config`, so that a repeated query is scanned once. */
  #lastScannedSql = "";

  // The command tags of the current query.
  #hasSettingTag = false;
  #hasCommitTag = false;
  #hasRollbackTag = false;
  #lastTag = "";

  constructor(client: Client, tracksSettings: boolean) {
    this.#client = client;
    this.#tracksSettings = tracksSettings;
  }

  get isInTransaction(): boolean {
    return this.#transactionOwner !== undefined;
  }

  /** The settings whose value a borrower set, and the next borrower must not inherit. */
  get changedSettings(): ReadonlySet<string> {
    return this.#changedSettings;
  }

  /** Attributes the queries that follow to borrowers. */
  endSetup(): void {
    this.#defaultSender = "borrower";
  }

  addListenerQuery(query: Query): void {
    this.#listenerQueries.add(query);
  }

  /**
   * The query of a `pool.query` may leave settings, which are meant to last, but no transaction.
   */
  setPoolQuery(query: Query | undefined): void {
    this.#poolQuery = query;
  }

  onStatementEnd(tag: string): void {
    this.#lastTag = tag;
    switch (tag) {
      case "SET":
      case "RESET":
      case "DO":
      case "DISCARD ALL":
      case "DISCARD": // The native client keeps only the first word of a tag.
        this.#hasSettingTag = true;
        break;
      case "COMMIT":
      case "PREPARE TRANSACTION":
        this.#hasCommitTag = true;
        break;
      case "ROLLBACK":
        this.#hasRollbackTag = true;
    }
  }

  onQueryEnd(query: Query | undefined, isInTransaction: boolean): void {
    if (isInTransaction) this.#transactionOwner ??= this.#getSender(query);
    else this.#transactionOwner = undefined;

    if (query !== undefined && query === this.#poolQuery) this.#endPoolQuery(query);
    else if (query !== undefined && this.#tracksSettings) this.#addPendingChanges(query);

    const pending = this.#pending;
    if (pending !== undefined) {
      pending.mayHaveCommitted ||= this.#hasCommitTag;
      pending.mayHaveRolledBack ||= this.#hasRollbackTag;
      if (!isInTransaction) this.#settlePendingChanges(pending);
    }
    this.#hasSettingTag = this.#hasCommitTag = this.#hasRollbackTag = false;
    this.#lastTag = "";
  }

  #getSender(query: Query | undefined): Sender {
    return query !== undefined && this.#listenerQueries.has(query)
      ? "listener"
      : this.#defaultSender;
  }

  /**
   * On an error, `pool.query` closes its client. A listener's transaction can still end on release.
   */
  #endPoolQuery(query: Query): void {
    this.#poolQuery = undefined;
    if (this.#transactionOwner !== "borrower") return;
    const { callback } = query;
    query.callback = (error) => callback?.(error || createPoolQueryTransactionError());
  }

  #addPendingChanges(query: Query): void {
    const { text, name = "", values } = query.cursor ?? query;
    const sql = text || this.#client.connection?.parsedStatements[name];
    if (typeof sql !== "string") return;
    if (!this.#hasSettingTag && (sql === this.#lastScannedSql || !mentionsSetConfig(sql))) {
      this.#lastScannedSql = sql;
      return;
    }
    const sender = this.#getSender(query);
    for (const change of parseSettingChanges(sql, values ?? [])) {
      this.#pending ??= { changes: [], mayHaveCommitted: false, mayHaveRolledBack: false };
      this.#pending.changes.push({ change, sender });
    }
  }

  /**
   * A rollback undoes settings and resets alike. Tags do not show which changes a partial rollback
   * undid, as after `ROLLBACK TO SAVEPOINT`, so then each one may or may not have taken effect.
   */
  #settlePendingChanges({ changes, mayHaveCommitted, mayHaveRolledBack }: PendingChanges): void {
    this.#pending = undefined;
    if (this.#lastTag === "ROLLBACK" && !mayHaveCommitted) return;
    for (const { change, sender } of changes) {
      const isCertain = !mayHaveRolledBack && !change.isConditional;
      for (const name of this.#expandName(change.name)) {
        if (sender === "listener") this.#listenerSettings.add(name);
        if (sender !== "borrower") this.#expectedValues.set(name, change.value);
        if (!this.#isExpected(name, change.value)) this.#changedSettings.add(name);
        else if (isCertain) this.#changedSettings.delete(name);
      }
    }
  }

  #expandName(name: string): string[] {
    if (name !== ALL_SETTINGS && name !== ALL_CUSTOM_SETTINGS) return [name];
    return [...this.#expectedValues.keys(), ...this.#changedSettings]
      .filter((known) => name === ALL_SETTINGS || known.includes("."));
  }

  #isExpected(name: string, value: SettingValue): boolean {
    return value === this.#expectedValues.get(name) ||
      (value === undefined && this.#listenerSettings.has(name));
  }
}
