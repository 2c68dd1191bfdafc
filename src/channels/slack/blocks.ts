// Slack's mrkdwn has no way to escape * _ ~ or a backtick. Rich text and plain text are shown as
// they are and mention nobody, so everything that may hold users' words is built from those two.
import type { types } from "@slack/bolt";
import { clip } from "../fit.js";

export type Block = types.KnownBlock;
export type Paragraph = types.RichTextSection | types.RichTextQuote;

export interface Message {
  /** For notifications and screen readers. */
  text: string;
  blocks: Block[];
}

export function plain(text: string, max: number): types.PlainTextElement {
  return {
    type: "plain_text",
    text: clip(text.toWellFormed().replace(/\s+/g, " ").trim(), max) || "–",
    emoji: false,
  };
}

export function words(text: string, style?: types.RichTextText["style"]): types.RichTextText {
  return { type: "text", text: text.toWellFormed() || " ", style };
}

export function line(...elements: types.RichTextElement[]): Paragraph {
  return { type: "rich_text_section", elements };
}

/** Somebody's own words, behind a bar that they cannot write their way out of. */
export function quote(text: string): Paragraph {
  return {
    type: "rich_text_quote",
    elements: [text.trim() ? words(text) : words("empty", { italic: true })],
  };
}

export function richText(...elements: Paragraph[]): Block {
  return { type: "rich_text", elements };
}

export function header(text: string): Block {
  return { type: "header", text: plain(text, 150) };
}

export function smallPrint(text: string): Block {
  return { type: "context", elements: [plain(text, 3000)] };
}

/** The top-level text is the one place where Slack reads markup, and it takes 4,000 characters. */
export function notification(text: string): string {
  const escaped = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  // The client cannot encode half a character, and would throw at every try.
  return clip(escaped, 3900).toWellFormed();
}

/** Literal text. Only addresses under `ownUrl`, such as sign-in links, become links. */
export function renderText(text: string, ownUrl?: string): Message {
  const isOwn = (part: string): boolean => ownUrl !== undefined && part.startsWith(`${ownUrl}/`);
  const parts = text.toWellFormed().split(/(https?:\/\/\S*[\w/=-])/);
  const elements: types.RichTextElement[] = [];
  for (const part of parts.filter(Boolean)) {
    const last = elements.at(-1);
    if (isOwn(part)) elements.push({ type: "link", url: part });
    else if (last?.type === "text") last.text += part;
    else elements.push(words(part));
  }
  return { text: notification(text), blocks: [richText(line(...elements))] };
}
