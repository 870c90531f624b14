import assert from "node:assert/strict";
import { it } from "node:test";
import { runModule } from "../fixtures/app.ts";
import { Sandbox } from "../fixtures/sandbox.ts";

for (const loader of ["import", "require"]) {
  const isUnsupported = "Deno" in globalThis || ("Bun" in globalThis && loader === "require");
  const skip = isUnsupported && "The runtime cannot create an empty async context";
  it(
    `A hook sees no store of the request that loaded the package by ${loader}()`,
    { skip },
    async () => {
      await using sandbox = new Sandbox();
      const child = runModule(sandbox, "tests/jobs/fixtures/lazy_import.ts", { LOADER: loader });
      assert.equal((await child.waitForOutput(/The hook saw: (.*)\./))[1], "undefined");
    },
  );
}
