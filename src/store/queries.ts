import type { Clock } from "../clock.js";
import { isObject } from "../json.js";
import { runQueries } from "./runs.js";
import { type DataRow, leftOut, oneData, paged, parseData, pastPrefix, type Sql } from "./sql.js";
import { ticketQueries } from "./tickets.js";
import type { LedgerEntry, StoredFile, Tx } from "./types.js";

/** The tables that both databases keep alike. Jobs, locks and notifications are each one's own. */
export type Queries = Omit<Tx, "lock" | "notify" | "afterCommit" | "failed" | "jobs" | "audit">;

export function createQueries(sql: Sql, clock: Clock): Queries {
  return {
    runs: runQueries(sql),
    definitions: {
      get: (hash) => oneData(sql, "SELECT data FROM definitions WHERE hash = ?", [hash]),
      async add(hash, flow) {
        await sql.write("INSERT INTO definitions (hash, data) VALUES (?, ?) ON CONFLICT DO NOTHING", [
          hash,
          JSON.stringify(flow),
        ]);
      },
    },
    streams: streamQueries(sql),
    tickets: ticketQueries(sql),
    ledgers: ledgerQueries(sql),
    records: recordQueries(sql),
    files: fileQueries(sql),
    expiring: expiringQueries(sql, clock),
  };
}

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

function streamQueries(sql: Sql): Tx["streams"] {
  return {
    async read<T>(stream: string, from = 0) {
      const rows = await sql.all<DataRow & { start: number }>(
        "SELECT start, data FROM streams WHERE stream = ? AND start + size > ? ORDER BY start",
        [stream, from],
      );
      return rows.flatMap((row) => (unpack(parseData(row)) as T[]).slice(Math.max(0, from - row.start)));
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
        JSON.stringify(pack(items)),
      ]);
    },
    async remove(stream) {
      await sql.write("DELETE FROM streams WHERE stream = ?", [stream]);
    },
  };
}

function ledgerQueries(sql: Sql): Tx["ledgers"] {
  return {
    async names() {
      const rows = await sql.all<{ ledger: string }>(
        "SELECT DISTINCT ledger FROM ledger_entries ORDER BY ledger",
        [],
      );
      return rows.map((row) => row.ledger);
    },
    list: (ledger, filter) =>
      paged(
        sql,
        {
          ...filter,
          select: "SELECT id AS cursor, data FROM ledger_entries",
          where: [
            ["ledger = ?", ledger],
            ["requester = ?", filter.requester],
            ["at >= ?", filter.since],
          ],
          by: "id",
        },
        parseData<LedgerEntry>,
      ),
    async add(entry) {
      await sql.write("INSERT INTO ledger_entries (id, ledger, requester, at, data) VALUES (?, ?, ?, ?, ?)", [
        entry.id,
        entry.ledger,
        entry.requester,
        entry.at,
        JSON.stringify(entry),
      ]);
    },
  };
}

function recordQueries(sql: Sql): Tx["records"] {
  return {
    get: (collection, key) =>
      oneData(sql, "SELECT data FROM records WHERE collection = ? AND key = ?", [collection, key]),
    list: <T>(collection: string, filter: Parameters<Tx["records"]["list"]>[1] = {}) =>
      paged(
        sql,
        {
          ...filter,
          select: "SELECT key AS cursor, data FROM records",
          where: [
            ["collection = ?", collection],
            ["key >= ?", filter.prefix],
            ["key < ?", filter.prefix === undefined ? undefined : pastPrefix(filter.prefix)],
          ],
          by: "key",
        },
        (row: DataRow & { cursor: string }) => ({ key: row.cursor, value: parseData<T>(row) }),
      ),
    async put(collection, key, value) {
      await sql.write(
        `INSERT INTO records (collection, key, data) VALUES (?, ?, ?)
         ON CONFLICT (collection, key) DO UPDATE SET data = excluded.data`,
        [collection, key, JSON.stringify(value)],
      );
    },
    remove: async (collection, key) =>
      (await sql.run("DELETE FROM records WHERE collection = ? AND key = ?", [collection, key])) > 0,
  };
}

function fileQueries(sql: Sql): Tx["files"] {
  return {
    async get(id) {
      const [row] = await sql.all<DataRow & { bytes: Buffer }>("SELECT data, bytes FROM files WHERE id = ?", [
        id,
      ]);
      return row && { ...parseData<StoredFile>(row), bytes: row.bytes };
    },
    ids: (paging) =>
      paged(
        sql,
        { ...paging, select: "SELECT id AS cursor FROM files", where: [], by: "id" },
        (row: { cursor: string }) => row.cursor,
      ),
    async remove(id) {
      await sql.write("DELETE FROM files WHERE id = ?", [id]);
    },
    async add({ bytes, ...file }) {
      await sql.write("INSERT INTO files (id, data, bytes) VALUES (?, ?, ?)", [
        file.id,
        JSON.stringify(file),
        bytes,
      ]);
    },
  };
}

function expiringQueries(sql: Sql, clock: Clock): Tx["expiring"] {
  const upsert = `INSERT INTO expiring (key, value, expires_at) VALUES (?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at`;
  const after = (ttlMs: number): number => Math.ceil(clock.now() + ttlMs);
  return {
    async get(key) {
      const [row] = await sql.all<{ value: string }>(
        "SELECT value FROM expiring WHERE key = ? AND expires_at > ?",
        [key, clock.now()],
      );
      return row?.value;
    },
    async set(key, value, ttlMs) {
      await sql.write(upsert, [key, value, after(ttlMs)]);
    },
    claim: async (key, ttlMs) =>
      (await sql.run(`${upsert} WHERE expiring.expires_at <= ?`, [key, "", after(ttlMs), clock.now()])) > 0,
    remove: async (key) =>
      (await sql.run("DELETE FROM expiring WHERE key = ? AND expires_at > ?", [key, clock.now()])) > 0,
    async clear(prefix) {
      await sql.write("DELETE FROM expiring WHERE key >= ? AND key < ?", [prefix, pastPrefix(prefix)]);
    },
    async sweep() {
      await sql.write("DELETE FROM expiring WHERE expires_at <= ?", [clock.now()]);
    },
  };
}
