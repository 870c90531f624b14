// Drivers that open no socket, for pools that take a driver instead of a factory.
import type { TestFactory } from "@millpond/pool/testkit";
import { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import { Duplex } from "node:stream";
import type { ClientBase } from "pg";
import { createDriverFactory, type DriverFactory } from "slonik";
import { FakeSocket } from "./fake_socket.ts";

/** Returns a class with the members of `pg.Client` that its pool uses. */
export function createFakePgClient(factory: TestFactory): new () => ClientBase {
  return class extends EventEmitter {
    readonly socket = new FakeSocket(factory);
    _queryable = true;

    connect(done: (error?: unknown) => void): void {
      this.socket.open().then(() => done(), done);
    }

    isConnected(): boolean {
      return this.socket.object !== undefined;
    }

    /** Simulates a socket failure, for a borrower that has an `error` listener. */
    fail(): void {
      this._queryable = false;
      this.once("error", () => {}).emit("error", new Error("The connection was lost"));
    }

    end(done?: () => void): void {
      this.socket.close().then(() => (this.emit("end"), done?.()));
    }
  } as unknown as new () => ClientBase;
}

/**
 * Returns a driver whose queries return the connection's object and a function that breaks it. The
 * reset query of slonik also calls `passivate`.
 */
export function createFakeSlonikDriver(factory: TestFactory): DriverFactory {
  function createPoolClient(
    { clientEventEmitter }: { clientEventEmitter: Pick<EventEmitter, "emit"> },
  ) {
    const socket = new FakeSocket(factory);
    const fail = () => clientEventEmitter.emit("error", new Error("The connection was lost"));
    return Promise.resolve({
      connect: () => socket.open(),
      end: () => socket.close(),
      async query(sql: string) {
        if (sql === "DISCARD ALL") await factory.passivate?.(socket.object!);
        return {
          command: "SELECT" as const,
          fields: [],
          rowCount: 1,
          rows: [{ object: socket.object, fail }],
        };
      },
      stream(): never {
        throw new Error("The fake driver cannot stream");
      },
    });
  }
  return createDriverFactory(() => Promise.resolve({ createPoolClient }));
}

const COM_QUIT = 0x01;
/** Protocol 10, with the 4.1 handshake and no plugin. */
const GREETING = `\x0a8.0.0\0\x01\0\0\0saltsalt\0\x01\x82\x2d\x02${"\0".repeat(14)}saltsaltsalt\0`;
const OK = "\0\0\0\x02\0\0\0";

/** A stream for mysql2 that implements the server's side of the login and quit commands. */
export class FakeMysqlStream extends Duplex {
  readonly socket: FakeSocket;

  constructor(factory: TestFactory) {
    super();
    this.socket = new FakeSocket(factory);
    this.socket.open().then(() => this.#send(0, GREETING), (error) => this.destroy(error));
  }

  /** Simulates the server dropping the connection. */
  fail(): void {
    void this.socket.close();
    this.emit("error", new Error("The connection was lost"));
  }

  override _read(): void {}

  override _write([, , , sequence, command]: Uint8Array, _: unknown, done: () => void): void {
    if (sequence === 0 && command === COM_QUIT) this.end();
    else queueMicrotask(() => this.#send(sequence! + 1, OK));
    done();
  }

  override end(): this {
    void this.socket.close();
    return this;
  }

  #send(sequence: number, payload: string): void {
    this.push(Buffer.from(String.fromCharCode(payload.length, 0, 0, sequence) + payload, "latin1"));
  }
}
