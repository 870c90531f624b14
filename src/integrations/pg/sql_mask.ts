/** SQL whose comments and quoted text cannot be mistaken for code. */
export interface MaskedSql {
  /**
   * The SQL in lower case, with a space for each comment, `'N'` for each string constant and `"N"`
   * for each quoted identifier. N is an index into `quoted`.
   */
  readonly code: string;
  /** The content of each string constant and quoted identifier, with its escapes unchanged. */
  readonly quoted: readonly string[];
}

/**
 * Opens a comment, a string or a quoted identifier. `E` and `$` can be part of an identifier too.
 */
const OPENING_DELIMITER =
  /--|\/\*|["']|(?<![\w$\x80-\uffff])(?:[Ee]'|\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$)/g;
const LINE_END = /[\n\r]/g;
const COMMENT_DELIMITER = /\/\*|\*\//g;
const SINGLE_QUOTE = /''?/g;
const DOUBLE_QUOTE = /""?/g;
const ESCAPE_OR_QUOTE = /\\[^]|''?/g;

/** Masks `text` by PostgreSQL's lexical rules, in linear time. */
export function maskSql(text: string): MaskedSql {
  const quoted: string[] = [];
  let code = "";
  let index = 0;
  for (let match; (match = findNext(OPENING_DELIMITER, text, index));) {
    const [delimiter] = match;
    const start = match.index + delimiter.length;
    code += text.slice(index, match.index);
    if (delimiter === "--" || delimiter === "/*") {
      code += " ";
      index = findCommentEnd(text, start, delimiter);
    } else {
      const end = findClosingQuote(text, start, delimiter);
      const quote = delimiter === '"' ? '"' : "'";
      code += quote + (quoted.push(text.slice(start, end)) - 1) + quote;
      index = end + (delimiter.startsWith("$") ? delimiter.length : 1);
    }
  }
  return { code: (code + text.slice(index)).toLowerCase(), quoted };
}

function findNext(pattern: RegExp, text: string, index: number): RegExpExecArray | null {
  pattern.lastIndex = index;
  return pattern.exec(text);
}

/** Returns the index after the comment whose content starts at `index`. Block comments nest. */
function findCommentEnd(text: string, index: number, delimiter: string): number {
  if (delimiter === "--") return findNext(LINE_END, text, index)?.index ?? text.length;
  for (let depth = 1; depth > 0;) {
    const match = findNext(COMMENT_DELIMITER, text, index);
    if (match === null) return text.length;
    depth += match[0] === "/*" ? 1 : -1;
    index = match.index + 2;
  }
  return index;
}

/** Returns the index of the quote that closes the content which starts at `index`. */
function findClosingQuote(text: string, index: number, delimiter: string): number {
  if (delimiter.startsWith("$")) {
    const end = text.indexOf(delimiter, index);
    return end < 0 ? text.length : end;
  }
  const pattern = { '"': DOUBLE_QUOTE, "'": SINGLE_QUOTE }[delimiter] ?? ESCAPE_OR_QUOTE;
  // A match of two characters is an escape.
  for (let match; (match = findNext(pattern, text, index)); index = match.index + 2) {
    if (match[0].length === 1) return match.index;
  }
  return text.length;
}
