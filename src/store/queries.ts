import type { Clock } from "../clock.js";
import { runQueries } from "./runs.js";
import { type DataRow, oneData, paged, parseData, pastPrefix, type Sql } from "./sql.js";
import { streamQueries } from "./streams.js";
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
