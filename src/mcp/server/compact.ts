import type { ContentBlock } from "@modelcontextprotocol/sdk/types.js";
import { isObject, type Json } from "../../json.js";

/** Characters of users' data in one reply: some 5,000 tokens. */
const ROOM = 20_000;
const PREVIEW = 300;
const MOST_LINKS = 10;
const MOST_KEYS = 20;

/** The address of a resource, or of a part inside it. */
function uriOf(...parts: (string | number)[]): string {
  return `countersign://${parts.map((part) => encodeURIComponent(String(part).toWellFormed())).join("/")}`;
}

/** Keeps one reply small. Values go in whole, in the order offered, while there is room; the rest become links. */
export class Compactor {
  /** What goes into the reply's content after its text. */
  beside: ContentBlock[] = [];
  #room = ROOM;

  /** `path` says where the whole can be read. */
  text(text: string, path: (string | number)[]): string {
    if (this.#fits(text.length)) return text;
    return `${text.slice(0, PREVIEW).toWellFormed()}… [${text.length} characters; read ${this.#link(path, true)}]`;
  }

  /** A map with few keys keeps its small values. */
  value<T extends Json>(value: T, path: (string | number)[]): T {
    if (!isObject(value) || this.#room <= 0 || Object.keys(value).length > MOST_KEYS)
      return this.#whole(value, path) as T;
    if (this.#fits(JSON.stringify(value).length)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, this.#whole(item, [...path, key])]),
    ) as T;
  }

  #whole(value: Json, path: (string | number)[]): Json {
    if (typeof value === "string") return this.text(value, path);
    const text = JSON.stringify(value);
    if (this.#fits(text.length)) return value;
    const preview = text.slice(0, PREVIEW).toWellFormed();
    return { truncated: true, characters: text.length, preview, uri: this.#link(path, false) };
  }

  #fits(size: number): boolean {
    const fits = size <= Math.max(this.#room, PREVIEW);
    if (fits) this.#room -= size;
    return fits;
  }

  #link(path: (string | number)[], plain: boolean): string {
    const uri = uriOf(...path);
    this.#room -= PREVIEW;
    const mimeType = plain ? "text/plain" : "application/json";
    if (this.beside.length < MOST_LINKS)
      this.beside.push({ type: "resource_link", uri, name: path.join("/"), mimeType });
    return uri;
  }
}
