import type { TestFactory, TestObject } from "@millpond/pool/testkit";

/** The socket of a fake driver. `open` calls the factory's `create`, and `close` its `destroy`. */
export class FakeSocket {
  object: TestObject | undefined;
  readonly #factory: TestFactory;
  #closing: Promise<void> | undefined;
  #abortOpen = () => {};

  constructor(factory: TestFactory) {
    this.#factory = factory;
  }

  /** Rejects if the socket is closed while it opens. The late object is then destroyed. */
  open(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#abortOpen = () => reject(new Error("The socket was closed"));
      (async () => {
        this.object = await this.#factory.create();
        if (this.#closing) await this.#destroy();
      })().then(resolve, reject);
    });
  }

  /** Never rejects, and is idempotent, like the close of a real socket. */
  close(): Promise<void> {
    this.#abortOpen();
    return this.#closing ??= this.#destroy();
  }

  async #destroy(): Promise<void> {
    try {
      if (this.object !== undefined) await this.#factory.destroy(this.object);
    } catch {
      // The socket is closed even if `destroy` fails.
    }
  }
}
