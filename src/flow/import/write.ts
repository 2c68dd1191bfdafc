import { isObject, type Json } from "../../json.js";
import { literal } from "../template.js";

// Writing CEL. Whatever comes from a source file goes through `constant` or `member`, so it stays data.

const RESERVED = new Set(
  "true false null in as break const continue else for function if import let loop package namespace return var void while".split(
    " ",
  ),
);

export function constant(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(constant).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  return mapOf(Object.entries(value).map(([key, item]) => [key, constant(item)]));
}

export function mapOf(entries: [key: string, expression: string][]): string {
  return `{${entries.map(([key, expression]) => `${constant(key)}: ${expression}`).join(", ")}}`;
}

export function member(holder: string, ...keys: (string | number)[]): string {
  const plain = (key: string | number) => /^[A-Za-z_]\w*$/.test(String(key)) && !RESERVED.has(String(key));
  return holder + keys.map((key) => (plain(key) ? `.${key}` : `[${constant(key)}]`)).join("");
}

export const outputOf = (id: string): string => member("steps", id, "output");

export const placeholder = (expression: string): string => `\${{ ${expression} }}`;

/** Plain text and expressions, as the pieces of one text. */
export type Piece = string | { expression: string; isText?: boolean };

/** A template that gives text even where it is one placeholder. */
export function textTemplate(pieces: Piece[]): string {
  const [only, more] = pieces.filter((piece) => piece !== "");
  if (typeof only === "object" && more === undefined && !only.isText)
    return placeholder(`string(${only.expression})`);
  return pieces
    .map((piece) => (typeof piece === "string" ? literal(piece) : placeholder(piece.expression)))
    .join("");
}

/** The same text as an expression. */
export function textExpression(pieces: Piece[]): string {
  const terms = pieces
    .filter((piece) => piece !== "")
    .map((piece) => (typeof piece === "string" ? constant(piece) : `string(${piece.expression})`));
  return terms.length > 1 ? `(${terms.join(" + ")})` : (terms[0] ?? '""');
}
