import { EVENTS, type Short } from "./shorthand.js";
import type { DataRow, Sql } from "./sql.js";
import type { Tx } from "./types.js";

/** A row holds all that one commit appended. Where its items share a time, that is written once. */
type Batch = [at: number | null, items: Short[]];
type Item = { at?: unknown } | null;

function pack(items: Item[]): string {
  const at = items[0]?.at;
  const shared = typeof at === "number" && items.every((item) => item?.at === at);
  const implied = (name: string): boolean => shared && name === "at";
  const batch: Batch = [shared ? at : null, items.map((item) => EVENTS.write(item, implied))];
  return JSON.stringify(batch);
}

function unpack(text: string, into: unknown[]): void {
  const [at, items]: Batch = JSON.parse(text);
  for (const short of items) {
    const item = EVENTS.read<NonNullable<Item>>(short);
    if (at !== null) item.at = at;
    into.push(item);
  }
}

export function streamQueries(sql: Sql): Tx["streams"] {
  return {
    async read<T>(stream: string, from = 0) {
      const rows = await sql.all<DataRow & { start: number }>(
        "SELECT start, data FROM streams WHERE stream = ? AND start + size > ? ORDER BY start",
        [stream, from],
        stream,
      );
      const items: T[] = [];
      for (const row of rows) unpack(row.data, items);
      return items.slice(Math.max(0, from - (rows[0]?.start ?? 0)));
    },
    async length(stream) {
      const [row] = await sql.all<{ n: number }>(
        "SELECT start + size AS n FROM streams WHERE stream = ? ORDER BY start DESC LIMIT 1",
        [stream],
      );
      return row?.n ?? 0;
    },
    async append(stream, at, items, sure) {
      if (items.length === 0) return;
      const row = [stream, at, items.length, pack(items as Item[])];
      await sql.write(
        "INSERT INTO streams (stream, start, size, data) VALUES (?, ?, ?, ?)",
        row,
        sure && stream,
      );
    },
    async remove(stream) {
      await sql.write("DELETE FROM streams WHERE stream = ?", [stream]);
    },
  };
}
