import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { promisify } from "node:util";

const MODULE = new URL(`../../mod${import.meta.url.slice(-3)}`, import.meta.url);

/** Runs a script in this runtime, with no permissions, and returns its output when it exits. */
async function runScript(body) {
  const directory = mkdtempSync(join(tmpdir(), "millpond-"));
  const script = join(directory, "script.mjs");
  writeFileSync(script, `import { GenericObjectPool } from "${MODULE}";\n${body}`);
  const args = "Deno" in globalThis ? ["run", "--no-config", script] : [script];
  try {
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
      timeout: 25_000,
    });
    return stdout + stderr;
  } finally {
    rmSync(directory, { recursive: true });
  }
}

describe("A process with a GenericObjectPool", () => {
  it("exits while the pool is idle, whatever timers it has", async () => {
    const output = await runScript(`
      let createCount = 0;
      const create = async () => createCount++ < 2 ? {} : new Promise(() => {});
      const pool = new GenericObjectPool({ create }, {
        maxTotal: 3, minIdle: 3, maxLifetime: 40 * 86_400_000, testWhileIdle: true, abandoned: {},
      });
      await Promise.all([1, 2, 3, 4].map(() => pool.use(() => {})));
      console.log(pool.numIdle + " idle");
    `);
    assert.equal(output, "2 idle\n");
  });

  it("stays alive for a waiter, until its timeout", async () => {
    const output = await runScript(`
      const pool = new GenericObjectPool({ create: () => ({}) }, { maxTotal: 1, maxLifetime: 50 });
      await pool.borrowObject();
      const start = performance.now();
      pool.borrowObject({ maxWait: 200 })
        .catch(({ code }) => console.log(code + " " + (performance.now() - start >= 200)));
    `);
    assert.equal(output, "BORROW_TIMEOUT true\n");
  });

  it("stays alive for a close, until a hung destroy times out", async () => {
    const output = await runScript(`
      const factory = { create: () => ({}), destroy: () => new Promise(() => {}) };
      const pool = new GenericObjectPool(factory, { hookTimeouts: { destroy: 50 } });
      await pool.addObject();
      pool.close().then(() => console.log("closed"));
    `);
    assert.equal(output, "closed\n");
  });

  it("prints nothing for a maxWait of 40 days, or for errors that have no listener", async () => {
    const output = await runScript(`
      const factory = { create: () => ({}), destroy: () => Promise.reject(new Error("lost")) };
      const pool = new GenericObjectPool(factory, { maxTotal: 1, maxWait: 40 * 86_400_000 });
      const borrowed = await pool.borrowObject();
      setTimeout(() => pool.invalidateObject(borrowed), 20);
      await pool.borrowObject();
      console.log("served");
    `);
    assert.equal(output, "served\n");
  });
});
