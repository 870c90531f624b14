/** The key of the method that `console.log` calls on Deno, Bun and Node. */
export const INSPECT = /* @__PURE__ */ Symbol.for("nodejs.util.inspect.custom");

/** The printable fields of a value. They are primitives, so nothing nested can leak a password. */
export type Fields = Record<string, string | number | boolean | undefined>;

/** Formats `Name { field: value }` on one line, without the fields that are undefined. */
export function formatFields(name: string, fields: Fields): string {
  const parts = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([field, value]) =>
      `${field}: ${typeof value === "string" ? JSON.stringify(value) : value}`
    );
  return `${name} { ${parts.join(", ")} }`;
}
