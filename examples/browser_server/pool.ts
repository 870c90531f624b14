import { GenericObjectPool } from "@millpond/pool";
import { once } from "node:events";
import process from "node:process";
import { type Chromium, launchChromium } from "./launch.ts";

const timeout = Number(process.env.PAGE_TIMEOUT ?? 10_000);

export const pool: GenericObjectPool<Chromium> = new GenericObjectPool({
  async create({ invalidate }) {
    const chromium = await launchChromium();
    chromium.browser.on("disconnected", () => invalidate(new Error("The browser exited")));
    return chromium;
  },
  destroy: (chromium) => chromium.kill(),
}, {
  name: "browsers",
  maxTotal: 2,
  minTotal: 2,
  maxLeasesPerObject: 4,
  maxLifetime: 30 * 60_000,
  // A page's failure does not affect its browser, provided that the browser can close the page.
  jobDefaults: { timeout, keepOnError: true, abortGracePeriod: timeout / 2 },
});

/** Renders `html` in a new page, and returns the text of its body. */
export function renderText(html: string, signal: AbortSignal): Promise<string> {
  return pool.run(async ({ browser }, lease) => {
    // After an abort, the job closes its page and resolves, so that the browser is reused.
    const aborted = once(lease.signal, "abort").then(() => "");
    await using page = await browser.newPage();
    return await Promise.race([page.setContent(html).then(() => page.innerText("body")), aborted]);
  }, { signal });
}
