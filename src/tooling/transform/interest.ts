// Tells without a parser whether a file may have something to rewrite.
import { RELEASES } from "../releases.js";

/** The most code that is parsed. A syntax tree takes about a hundred times the memory of its text. */
const MOST_CHARACTERS = 8 * 2 ** 20;

const LINE_END = /[\n\r\u2028\u2029]/g;
const STOPS: Record<string, RegExp> = { '"': /["\\\n]/g, "'": /['\\\n]/g, "`": /[`\\]|\$\{/g };

function find(pattern: RegExp, code: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.exec(code)?.index ?? code.length;
}

/** Where the comment or string that begins at `start` ends, if it is certain to be one. */
function endOfText(code: string, start: number): number | undefined {
  if (code.startsWith("//", start) || code.startsWith("#!", start))
    return find(LINE_END, code, start);
  if (code.startsWith("/*", start)) {
    const end = code.indexOf("*/", start + 2);
    return end < 0 ? undefined : end + 2;
  }
  const stops = STOPS[code[start]!];
  if (stops === undefined) return undefined;
  let at = find(stops, code, start + 1);
  while (code[at] === "\\") at = find(stops, code, at + (code.startsWith("\r\n", at + 1) ? 3 : 2));
  return code[at] === code[start] ? at + 1 : undefined;
}

/**
 * `code` without its comments and the text of its strings. Only a parser can follow a regular
 * expression, JSX or a template with holes, so from the first of those on, all is kept.
 */
function withoutText(code: string, file: string): string {
  const starts = /\.[cm]?ts$/.test(file) ? /["'`/]|#!/g : /["'`/<]|#!|-->/g;
  let kept = "";
  for (let from = 0; ;) {
    const start = find(starts, code, from);
    const end = endOfText(code, start);
    if (end === undefined) return kept + code.slice(from);
    kept += code.slice(from, start) + (code[start]! in STOPS ? '""' : " ");
    from = end;
  }
}

/** An inline map is larger than the code, and its letters may spell anything. */
function withoutMap(code: string): string {
  const at = code.lastIndexOf("\n//# sourceMappingURL=data:");
  return at >= 0 && /^\n\/\/# \S+\s*$/.test(code.slice(at)) ? code.slice(0, at) : code;
}

const ALWAYS = /\b(?:await|catch|finally|then|assertLoader)\b|Loader|Cache|Hook|Commit|Connect/;
const FUNCTION = /=>|\b(?:async|class|function)\b|\)\s*[{:/]/;
const IN_A_FUNCTION = [
  /\b(?:async|yield|fetch|dispose|asyncDispose|Promise)\b|__generator|_ts_generator|regenerator|\.sent\(/,
  // It may store, share or release by way of an async function from another file.
  new RegExp(`\\b(?:new|set|add|push|unshift|${RELEASES.join("|")})\\b`),
  /=(?![=>])(?<![=!<>]=|\b(?:const|let|var) [\w$]+ ?=)/,
];

/**
 * Words in comments and strings do not count, so a module of data is not parsed.
 * @throws {RangeError} It would have to be parsed, and is too large.
 */
export function needsParsing(source: string, file: string): boolean {
  const code = withoutText(withoutMap(source), file);
  const needs =
    ALWAYS.test(code) || (FUNCTION.test(code) && IN_A_FUNCTION.some((sign) => sign.test(code)));
  if (needs && code.length > MOST_CHARACTERS)
    throw new RangeError(
      `It has more than ${MOST_CHARACTERS / 2 ** 20} MiB of code. Split it into smaller files.`,
    );
  return needs;
}
