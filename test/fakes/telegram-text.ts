// How the Bot API reads a message's text and buttons, refusals included.

export class Refusal extends Error {
  constructor(
    readonly code: number,
    description: string,
    readonly parameters = undefined,
  ) {
    super(description);
  }
}

export const badRequest = (why, parameters = undefined) =>
  new Refusal(400, `Bad Request: ${why}`, parameters);

const TAGS = {
  b: "bold",
  strong: "bold",
  i: "italic",
  em: "italic",
  u: "underline",
  s: "strikethrough",
  a: "text_link",
  code: "code",
  pre: "pre",
  blockquote: "blockquote",
};
const NAMED = { lt: "<", gt: ">", amp: "&", quot: '"' };

const unescaped = (html) =>
  html.replace(/&(lt|gt|amp|quot|#\d+);/g, (_, name) => NAMED[name] ?? String.fromCodePoint(name.slice(1)));

function parseHtml(html) {
  const broken = (why) => badRequest(`can't parse entities: ${why}`);
  const entities = [];
  const open = [];
  let text = "";
  for (const [token] of html.matchAll(/<[^>]*>?|[^<]+/g)) {
    if (!token.startsWith("<")) {
      text += unescaped(token);
      continue;
    }
    const [, closing, name = "", attributes] = token.match(/^<(\/?)([a-z-]+)(\s[^>]*)?>$/i) ?? [];
    if (!Object.hasOwn(TAGS, name)) throw broken(`Unsupported start tag "${token.slice(1, 20)}"`);
    if (!closing) {
      const inside = open.find((tag) => ["code", "pre", name].includes(tag.name));
      if (inside) throw broken(`"${name}" can't be inside "${inside.name}"`);
      open.push({ name, offset: text.length, url: attributes?.match(/href="([^"]*)"/)?.[1] });
      continue;
    }
    const start = open.pop();
    if (start?.name !== name) throw broken(`Unmatched end tag "${name}"`);
    const url = start.url && { url: unescaped(start.url) };
    entities.push({ type: TAGS[name], offset: start.offset, length: text.length - start.offset, ...url });
  }
  if (open.length > 0) throw broken(`Can't find end tag corresponding to start tag "${open[0].name}"`);
  return { text, entities };
}

const AUTOMATIC = {
  url: /\b(?:[a-z]+:\/\/\S+|[a-z\d-]+\.(?:com|org|net|io|me|de)\b\S*)/gi,
  mention: /(?<![\w@])@\w{4,32}/g,
  bot_command: /(?<![\w/<>])\/\w{1,64}(?:@\w+)?(?![\w/<>])/g,
};

/** What Telegram makes tappable by itself: everything of the kind, except inside code or a link. */
export function automaticEntities(text, given = []) {
  const taken = given.filter(({ type }) => ["code", "pre", "text_link", "text_mention"].includes(type));
  const found = [];
  for (const [type, pattern] of Object.entries(AUTOMATIC)) {
    for (const { index, 0: word } of text.matchAll(pattern)) {
      const overlaps = ({ offset, length }) => offset < index + word.length && index < offset + length;
      if (![...taken, ...found].some(overlaps)) found.push({ type, offset: index, length: word.length });
    }
  }
  return found;
}

export function readText(source, { parse_mode = undefined, entities: given = [] }, most) {
  if (parse_mode && parse_mode !== "HTML") throw badRequest("unsupported parse_mode");
  if (/\p{Surrogate}/u.test(source)) throw badRequest("strings must be encoded in UTF-8");
  const { text, entities } = parse_mode ? parseHtml(source) : { text: source, entities: given };
  if (text.length > most) throw badRequest(`message ${most === 1024 ? "caption " : ""}is too long`);
  if (entities.some(({ offset, length }) => offset + length > text.length)) {
    throw badRequest("can't parse entities: entity ends after the end of the text");
  }
  // Telegram keeps the first hundred and drops the rest without a word.
  const kept = entities.sort((a, b) => a.offset - b.offset).slice(0, 100);
  return { text, entities: [...kept, ...automaticEntities(text, kept)] };
}

export function readKeyboard(markup) {
  const rows = markup?.inline_keyboard ?? [];
  if (rows.flat().length > 100 || rows.some((row) => row.length > 8))
    throw badRequest("reply markup is too long");
  for (const { text, url, callback_data } of rows.flat()) {
    if (!text) throw badRequest('can\'t parse inline keyboard button: Field "text" must be non-empty');
    if (url && !/^https?:\/\/[^/]+\.[^/]/.test(url)) {
      throw badRequest(`inline keyboard button URL '${url}' is invalid: Wrong HTTP URL`);
    }
    const bytes = Buffer.byteLength(callback_data ?? "");
    if (!url && (bytes < 1 || bytes > 64)) throw badRequest("BUTTON_DATA_INVALID");
  }
  return rows;
}

/** A multipart body as grammY writes it, with each `attach://` replaced by its file. */
export function readMultipart(body, boundary) {
  const parts = {};
  for (const part of body.toString("latin1").split(`--${boundary}`).slice(1, -1)) {
    const cut = part.indexOf("\r\n\r\n");
    const head = Buffer.from(part.slice(0, cut), "latin1").toString();
    const bytes = Buffer.from(part.slice(cut + 4, -2), "latin1");
    const name = head.match(/filename="?([^;"\r]*)/)?.[1];
    const field = head.match(/name="([^"]*)"/)[1];
    const text = name === undefined ? bytes.toString() : "";
    parts[field] =
      name === undefined
        ? /^[{[]/.test(text) && field !== "caption"
          ? JSON.parse(text)
          : text
        : { name, bytes };
  }
  const attached = (value) => (String(value).startsWith("attach://") ? parts[value.slice(9)] : value);
  return Object.fromEntries(Object.entries(parts).map(([field, value]) => [field, attached(value)]));
}
