import type { Clock } from "../clock.js";
import type { Run } from "../engine/types.js";
import { type DataRow, oneData, paged, parseData, pastPrefix, type Sql } from "./sql.js";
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
        await sql.run("INSERT INTO definitions (hash, data) VALUES (?, ?) ON CONFLICT DO NOTHING", [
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

function runQueries(sql: Sql): Tx["runs"] {
  return {
    get: (id) => oneData(sql, "SELECT data FROM runs WHERE id = ?", [id]),
    list: (filter) =>
      paged(
        sql,
        {
          ...filter,
          select: "SELECT id AS cursor, data FROM runs",
          where: [
            ["child = ?", 0],
            ["requester = ?", filter.requester],
            ["flow = ?", filter.flow],
            // Spelt out so that the planner can use the index, which leaves completed runs out.
            [
              filter.status === "completed" ? "status = ?" : "status <> 'completed' AND status = ?",
              filter.status,
            ],
            ["created_at >= ?", filter.since],
          ],
          by: "id",
          backwards: true,
        },
        parseData<Run>,
      ),
    async add(run) {
      await sql.run(
        "INSERT INTO runs (id, requester, flow, status, child, created_at, data) VALUES (?, ?, ?, ?, ?, ?, ?)",
        [run.id, run.requester, run.flow, run.status, run.parent ? 1 : 0, run.createdAt, JSON.stringify(run)],
      );
    },
    async update(run) {
      await sql.run("UPDATE runs SET status = ?, data = ? WHERE id = ?", [
        run.status,
        JSON.stringify(run),
        run.id,
      ]);
    },
  };
}

/** A row holds all that one commit appended. */
function streamQueries(sql: Sql): Tx["streams"] {
  return {
    async read<T>(stream: string, from = 0) {
      const rows = await sql.all<DataRow & { start: number }>(
        "SELECT start, data FROM streams WHERE stream = ? AND start + size > ? ORDER BY start",
        [stream, from],
      );
      return rows.flatMap((row) => parseData<T[]>(row).slice(Math.max(0, from - row.start)));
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
      const added = await sql.run(
        `INSERT INTO streams (stream, start, size, data) SELECT ?, ?, ?, ?
         WHERE ? = coalesce((SELECT start + size FROM streams WHERE stream = ? ORDER BY start DESC LIMIT 1), 0)`,
        [stream, at, items.length, JSON.stringify(items), at, stream],
      );
      if (added === 0)
        throw new Error(`Stream ${stream} is not ${at} items long: it changed since it was read.`);
    },
    async remove(stream) {
      await sql.run("DELETE FROM streams WHERE stream = ?", [stream]);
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
      await sql.run("INSERT INTO ledger_entries (id, ledger, requester, at, data) VALUES (?, ?, ?, ?, ?)", [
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
      await sql.run(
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
    async add({ bytes, ...file }) {
      await sql.run("INSERT INTO files (id, data, bytes) VALUES (?, ?, ?)", [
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
      await sql.run(upsert, [key, value, after(ttlMs)]);
    },
    claim: async (key, ttlMs) =>
      (await sql.run(`${upsert} WHERE expiring.expires_at <= ?`, [key, "", after(ttlMs), clock.now()])) > 0,
    remove: async (key) =>
      (await sql.run("DELETE FROM expiring WHERE key = ? AND expires_at > ?", [key, clock.now()])) > 0,
    async clear(prefix) {
      await sql.run("DELETE FROM expiring WHERE key >= ? AND key < ?", [prefix, pastPrefix(prefix)]);
    },
    async sweep() {
      await sql.run("DELETE FROM expiring WHERE expires_at <= ?", [clock.now()]);
    },
  };
}
