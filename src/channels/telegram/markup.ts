import type { MessageEntity } from "grammy/types";
import { splitText } from "../fit.js";

/** In UTF-16 units, once the markup is parsed. */
export const MESSAGE_CHARS = 4096;
const MOST_ENTITIES = 100;

/** What Telegram would make a mention, command, tag or link of; or a line break, which could imitate ours. */
const NOT_PLAIN =
  /[@\n]|(?<![\p{L}\d<])[/#]\w|\$[A-Z]{2}|[\p{L}\d]\.\p{L}{2}|\d\.\d+\.\d+\.\d|:\/\/|\+\d{6}/u;

/** In a plain message: a mention, or a command inside somebody's quoted words. The bot's own stay live. */
const NOT_FOR_TAPPING = /(?<!\w)@\w+|\/(?<=“.*\/)(?<![\w/]\/)\w+/gs;

/** Also mends half a character, for which Telegram refuses the whole message. */
export function escapeHtml(text: string): string {
  return text.toWellFormed().replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Somebody's text as HTML that only shows it. Code is the one place where Telegram links nothing. */
export function literal(text: string, style?: "b" | "i" | "s"): string {
  const tag = NOT_PLAIN.test(text) ? "code" : style;
  const html = escapeHtml(text);
  return tag && text ? `<${tag}>${html}</${tag}>` : html;
}

/** Telegram keeps a message's first hundred entities and drops the rest, which would wake the links. */
export function fitsMessage(html: string): boolean {
  const shown = html.replace(/<[^>]*>/g, "").replace(/&\w+;/g, "&");
  return shown.length <= MESSAGE_CHARS && html.split("</").length - 1 <= MOST_ENTITIES;
}

/** Literal text as messages that fit and that ping nobody. */
export function plainMessages(whole: string): { text: string; entities: MessageEntity[] }[] {
  const parts = splitText(whole.toWellFormed(), MESSAGE_CHARS).flatMap((part) => part.trim() || []);
  return parts.map((text) => {
    const found = [...text.matchAll(NOT_FOR_TAPPING)].map((match) => [match.index, match[0].length] as const);
    const spans = found.length > MOST_ENTITIES ? [[0, text.length] as const] : found;
    return { text, entities: spans.map(([offset, length]) => ({ type: "code", offset, length })) };
  });
}
