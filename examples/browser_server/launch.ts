// Starts the Chromium that `CHROMIUM` names, or else the one on the `PATH`.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { type Browser, chromium } from "playwright-core";

export interface Chromium {
  browser: Browser;
  /** Kills its processes. `browser.close()` would wait for an unresponsive browser. */
  kill(): Promise<void>;
}

const FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-gpu",
  "--disable-quic",
  "--disable-sync",
  // The browser and its pages can reach only this machine. Remove this to render the web.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

function findChromium(): string {
  const { CHROMIUM, PATH = "" } = process.env;
  const path = CHROMIUM ??
    PATH.split(delimiter).map((directory) => join(directory, "chromium")).find(existsSync);
  if (path !== undefined) return path;
  throw new Error("Cannot find 'chromium': install it, or set CHROMIUM to the path of a browser");
}

export async function launchChromium(): Promise<Chromium> {
  const server = await chromium.launchServer({
    executablePath: findChromium(),
    args: FLAGS,
    host: "127.0.0.1",
    // By default, Playwright closes the browser on these signals, while its pages are in use.
    handleSIGINT: false,
    handleSIGTERM: false,
  });
  try {
    return { browser: await chromium.connect(server.wsEndpoint()), kill: () => server.kill() };
  } catch (error) {
    await server.kill();
    throw error;
  }
}
