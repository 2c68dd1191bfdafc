import { isObject, type Json } from "../json.js";

const OPEN = "${{";

/** Plain text, or the expression inside a `${{ }}`. */
export type Part = string | { expression: string };

export function hasPlaceholder(text: string): boolean {
  return text.includes(OPEN);
}

/** The position just after the CEL string that opens at `start`. */
function stringEnd(text: string, start: number): number {
  const mark = text.charAt(start);
  const quote = text.startsWith(mark.repeat(3), start) ? mark.repeat(3) : mark;
  for (let at = start + quote.length; at < text.length; at++) {
    if (text.startsWith(quote, at)) return at + quote.length;
    if (text[at] === "\\") at++;
  }
  return text.length;
}

/** The position of the `}}` that is in no string and closes no map. */
function placeholderEnd(text: string, start: number): number {
  let depth = 0;
  for (let at = start; at < text.length; at++) {
    const char = text[at];
    if (char === '"' || char === "'") at = stringEnd(text, at) - 1;
    else if (char === "{") depth++;
    else if (char === "}" && depth > 0) depth--;
    else if (char === "}" && text[at + 1] === "}") return at;
  }
  throw new Error("a ${{ is never closed. End it with }}, and check its quotes and braces");
}

export function splitTemplate(text: string): Part[] {
  const parts: Part[] = [];
  let at = 0;
  for (let open = text.indexOf(OPEN); open >= 0; open = text.indexOf(OPEN, at)) {
    if (open > at) parts.push(text.slice(at, open));
    const end = placeholderEnd(text, open + OPEN.length);
    parts.push({ expression: text.slice(open + OPEN.length, end).trim() });
    at = end + 2;
  }
  if (at < text.length) parts.push(text.slice(at));
  return parts;
}

/** A copy with each string replaced. Keys are left as they are. */
export function mapStrings(value: Json, change: (text: string) => Json): Json {
  if (typeof value === "string") return change(value);
  if (Array.isArray(value)) return value.map((item) => mapStrings(item, change));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapStrings(item, change)]));
}

/** The template that gives exactly this value, for putting data into a generated flow. */
export function literal<T extends Json>(value: T): T {
  return mapStrings(value, (text) => text.replaceAll(OPEN, () => `${OPEN} '${OPEN}' }}`)) as T;
}
