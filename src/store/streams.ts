import { isObject } from "../json.js";
import { fromShorthand, toShorthand } from "./shorthand.js";
import { type DataRow, leftOut, type Sql } from "./sql.js";
import type { Tx } from "./types.js";

/** A row holds all that one commit appended, and the time that its items share is written once. */
type Batch = unknown[] | { at: number; items: object[] };

function pack(items: unknown[]): Batch {
  const at = (items[0] as { at?: unknown } | null)?.at;
  if (typeof at !== "number" || !items.every((item) => isObject(item) && item.at === at)) return items;
  return { at, items: items.map((item) => Object.assign({}, item, NO_TIME)) };
}

const NO_TIME = leftOut("at");

function unpack(batch: Batch): unknown[] {
  return Array.isArray(batch) ? batch : batch.items.map((item) => Object.assign(item, { at: batch.at }));
}

export function streamQueries(sql: Sql): Tx["streams"] {
  return {
    async read<T>(stream: string, from = 0) {
      const rows = await sql.all<DataRow & { start: number }>(
        "SELECT start, data FROM streams WHERE stream = ? AND start + size > ? ORDER BY start",
        [stream, from],
      );
      return rows.flatMap((row) =>
        (unpack(fromShorthand(row.data)) as T[]).slice(Math.max(0, from - row.start)),
      );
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
        toShorthand(pack(items)),
      ]);
    },
    async remove(stream) {
      await sql.write("DELETE FROM streams WHERE stream = ?", [stream]);
    },
  };
}
