// An HTTP server for Deno or Bun that renders HTML in Chromium, and responds with the page's text.
// Playwright disables Chromium's sandbox, so send only HTML that you trust. Run this file, then:
//   curl http://127.0.0.1:8000 --data '<script>document.write(6 * 7)</script>'
import { listen } from "../serve.ts";
import { pool, renderText } from "./pool.ts";

async function handleRequest(request: Request): Promise<Response> {
  const html = await request.text(); // Before the borrow, so that a slow client holds no lease.
  return new Response(await renderText(html, request.signal));
}

await pool.preparePool();
listen(handleRequest, pool);
