import type Keyv from "keyv";
import type { Place } from "../engine/types.js";
import { digest } from "../json.js";

const PROGRESS_MS = 3_600_000;

/** Sends a long text's parts in order. After a rate limit or a restart, the next try goes on from there. */
export async function sendInParts<Part>(
  keyv: Keyv,
  place: Place,
  parts: Part[],
  send: (part: Part, index: number) => Promise<unknown>,
): Promise<void> {
  const key = parts.length > 1 ? `parts-sent:${digest([place, parts])}` : undefined;
  const sent = (key && (await keyv.get<number>(key))) || 0;
  for (const [index, part] of [...parts.entries()].slice(sent)) {
    await send(part, index);
    if (key) await keyv.set(key, index + 1, PROGRESS_MS);
  }
  if (key) await keyv.delete(key);
}
