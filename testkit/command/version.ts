/** The version of the package. A test checks it against deno.json. */
export const VERSION = "0.1.0";
