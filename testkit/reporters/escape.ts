// Escapes text from a pool or an adapter, so that it is only text in each output format.

/** Replaces the characters that break a line, control a terminal or reorder text with spaces. */
export function stripControlCharacters(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, " ");
}

function escapeHtml(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Prevents `text` from being parsed as Markdown, HTML or a link. */
export function escapeMarkdown(text: string): string {
  return escapeHtml(
    stripControlCharacters(text).replace(/[\\`*_[\]|~#$@!]|:(?=\/\/)|(?<=www)\./g, "\\$&"),
  );
}

/** Escapes one line for XML text or an attribute, and replaces the characters that XML forbids. */
export function escapeXml(text: string): string {
  const valid = stripControlCharacters(text).toWellFormed().replace(/[\uFFFE\uFFFF]/g, "\uFFFD");
  return escapeHtml(valid).replaceAll('"', "&quot;");
}

/** Escapes one line for the message of a GitHub Actions workflow command. */
export function escapeWorkflowMessage(text: string): string {
  return stripControlCharacters(text).replaceAll("%", "%25");
}

/** Escapes the value of a property of a GitHub Actions workflow command. */
export function escapeWorkflowProperty(text: string): string {
  return escapeWorkflowMessage(text).replaceAll(":", "%3A").replaceAll(",", "%2C");
}
