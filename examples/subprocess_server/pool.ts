import { GenericObjectPool } from "@millpond/pool";
import { type Child, spawnChild } from "./spawn.ts";

export const pool: GenericObjectPool<Child> = new GenericObjectPool({
  create({ invalidate }) {
    const child = spawnChild(new URL("./child.ts", import.meta.url));
    child.exited.then((code) => invalidate(new Error(`The process exited with code ${code}`)));
    return child;
  },
  destroy: (child) => child.kill(),
}, { name: "subprocesses", maxTotal: 4, maxWait: 5_000 });

/** Sends one line, and yields the lines of the response, up to the empty line that ends it. */
export async function* sendRequest(child: Child, request: string): AsyncGenerator<string> {
  await child.write(`${request}\n`);
  while (true) {
    const { done, value } = await child.lines.next();
    if (done) throw new Error("The process exited in the middle of a response");
    if (value === "") return;
    yield `${value}\n`;
  }
}
