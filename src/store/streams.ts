import { isObject } from "../json.js";
import { abbreviate, fromShorthand } from "./shorthand.js";
import type { DataRow, Sql } from "./sql.js";
import type { Tx } from "./types.js";

/** A row holds all that one commit appended, and the time that its items share is written once. */
type Batch = unknown[] | { at: number; items: { at?: number }[] };

function pack(items: unknown[]): string {
  const at = (items[0] as { at?: unknown } | null)?.at;
  if (typeof at !== "number" || !items.every((item) => isObject(item) && item.at === at))
    return JSON.stringify(items);
  // Cut from the text, where it stands last: a copy of each item without it takes longer than the rest.
  const time = `,"at":${at}}`;
  const texts = items.map((item) => {
    const text = JSON.stringify(item);
    return text.endsWith(time) ? `${text.slice(0, -time.length)}}` : text;
  });
  return `{"at":${at},"items":[${texts.join()}]}`;
}

function unpack(batch: Batch): unknown[] {
  if (Array.isArray(batch)) return batch;
  for (const item of batch.items) item.at = batch.at;
  return batch.items;
}

export function streamQueries(sql: Sql): Tx["streams"] {
  return {
    async read<T>(stream: string, from = 0) {
      const rows = await sql.all<DataRow & { start: number }>(
        "SELECT start, data FROM streams WHERE stream = ? AND start + size > ? ORDER BY start",
        [stream, from],
      );
      const items: T[] = [];
      for (const row of rows) for (const item of unpack(fromShorthand(row.data))) items.push(item as T);
      return items.slice(Math.max(0, from - (rows[0]?.start ?? 0)));
    },
    async length(stream) {
      const [row] = await sql.all<{ n: number }>(
        "SELECT start + size AS n FROM streams WHERE stream = ? ORDER BY start DESC LIMIT 1",
        [stream],
      );
      return row?.n ?? 0;
    },
    async append(stream, at, items) {
      if (items.length === 0) return;
      await sql.write("INSERT INTO streams (stream, start, size, data) VALUES (?, ?, ?, ?)", [
        stream,
        at,
        items.length,
        abbreviate(pack(items)),
      ]);
    },
    async remove(stream) {
      await sql.write("DELETE FROM streams WHERE stream = ?", [stream]);
    },
  };
}
