import { JSON_VERSION } from "../report.ts";

/** Formats a report, a baseline or a rule list as versioned JSON. */
export function formatJson(body: object): string {
  return JSON.stringify({ version: JSON_VERSION, ...body }, undefined, 2);
}
