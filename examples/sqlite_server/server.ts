// An HTTP server for Deno or Bun that keeps a SQLite file for each tenant, with at most four open.
// A POST imports its lines in one transaction, as they arrive. Run this file, then:
//   curl 'http://127.0.0.1:8000/?tenant=acme' --data-binary @README.md
//   curl 'http://127.0.0.1:8000/?tenant=acme'
import { readLines } from "../lines.ts";
import { listen } from "../serve.ts";
import { pool } from "./pool.ts";

async function handleRequest({ url, method, body, signal }: Request): Promise<Response> {
  const tenant = new URL(url).searchParams.get("tenant") ?? "";
  if (!/^[a-z0-9-]{1,64}$/.test(tenant)) {
    return new Response("'tenant' must be lower-case letters, digits or dashes", { status: 400 });
  }
  if (method !== "POST" || body === null) {
    const notes = await pool.run(tenant, (db) => db.query("SELECT text FROM notes"), { signal });
    return Response.json(notes);
  }
  // This needs no ROLLBACK: if the job fails or is aborted, the pool closes the database.
  await pool.run(tenant, async (db) => {
    db.query("BEGIN");
    for await (const line of readLines(body)) db.query("INSERT INTO notes VALUES (?)", line);
    db.query("COMMIT");
  }, { signal });
  return new Response(null, { status: 204 });
}

listen(handleRequest, pool);
