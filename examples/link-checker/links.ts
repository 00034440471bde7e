// Enough HTML for a link checker. A real one would use a parser.

/** Decodes a page by its byte-order mark, its declared charset, or else as UTF-8. */
export function decodePage(bytes: Uint8Array, contentType: string): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  const head = `${contentType} ${new TextDecoder().decode(bytes.subarray(0, 1024))}`;
  const charset = bytes[0] === 0xef ? undefined : /charset=["']?([\w-]+)/i.exec(head)?.[1];
  return new TextDecoder(charset).decode(bytes);
}

const NOT_MARKUP = /<!--.*?-->|(<(script|style)\b[^>]*>).*?<\/\2/gis;
const LINK = /<(\w+)\b[^<>]*?\s(?:href|src)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))/gi;

function unescape(text: string): string {
  return text.replace(
    /&(?:amp|#(\d{1,6})|#x([\da-f]{1,5}));/gi,
    (_, decimal?: string, hex?: string) =>
      String.fromCodePoint(Number(decimal ?? `0x${hex ?? "26"}`)),
  );
}

/** The links of a page, and the URL that they are relative to. */
export function linksIn(html: string, url: string) {
  const found = { base: url, links: [] as string[] };
  for (const [, tag, ...forms] of html.replace(NOT_MARKUP, "$1").matchAll(LINK)) {
    const link = unescape(forms.join("")).trim();
    if (tag?.toLowerCase() === "base") found.base = URL.parse(link, url)?.href ?? url;
    else found.links.push(link);
  }
  return found;
}
