import { closeSync, existsSync, mkdirSync, openSync, readSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import Database from "better-sqlite3";
import { CountersignError, messageOf } from "../../errors.js";
import { memoize } from "../../text/memo.js";
import { type Dialect, FORMAT, migrationsFrom } from "../migrations.js";
import { unavailable } from "../outage.js";
import type { Param, Sql } from "../sql.js";

export const DIALECT: Dialect = {
  key: "TEXT",
  bytes: "BLOB",
  serial: "INTEGER PRIMARY KEY",
  keyOnly: "WITHOUT ROWID",
};

/** PostgreSQL keeps its jobs in graphile-worker's tables, so this one is not among the shared migrations. */
const JOBS_TABLE = `
  CREATE TABLE IF NOT EXISTS jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, key TEXT UNIQUE, lane TEXT,
    blocked INTEGER NOT NULL, run_at INTEGER NOT NULL, due_at INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0, last_error TEXT, payload TEXT NOT NULL);
  CREATE INDEX IF NOT EXISTS jobs_due ON jobs (kind, blocked, run_at);
  CREATE INDEX IF NOT EXISTS jobs_by_lane ON jobs (lane, id) WHERE lane IS NOT NULL;
`;

export function databasePath(dataDir: string): string {
  return join(dataDir, "countersign.db");
}

function open(path: string, options?: Database.Options): Database.Database {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  return new Database(path, options);
}

function cannotOpen(path: string, error: unknown): Error {
  if (error instanceof CountersignError) return error;
  return unavailable(
    `Cannot open ${path}: ${messageOf(error)}. Point DATA_DIR at a writable folder, or restore a backup.`,
  );
}

/** The operating system drops this lock when its process dies, so `kill -9` leaves none behind. */
export function lockDataDir(dataDir: string): Database.Database {
  const path = join(dataDir, "countersign.lock");
  let lock: Database.Database | undefined;
  try {
    lock = open(path, { timeout: 0 });
    lock.pragma("journal_mode = MEMORY");
    lock.exec("BEGIN EXCLUSIVE");
    dropForeignLog(databasePath(dataDir));
    return lock;
  } catch (error) {
    lock?.close();
    if (!(error instanceof Database.SqliteError && error.code === "SQLITE_BUSY"))
      throw cannotOpen(path, error);
    throw new CountersignError(
      "conflict",
      "store_in_use",
      `Another Countersign process is using ${dataDir}. Stop it, choose another DATA_DIR, ` +
        "or set DATABASE_URL to run several copies on PostgreSQL.",
    );
  }
}

export function openDatabase(path: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    db = open(path);
    migrate(db, path);
    return db;
  } catch (error) {
    db?.close();
    throw cannotOpen(path, error);
  }
}

/**
 * A backup that was copied over a crashed service's database has that database's log beside it,
 * which SQLite would play into it. A file that keeps a log says so in its header; a backup does not.
 */
function dropForeignLog(path: string): void {
  if (!existsSync(path) || !existsSync(`${path}-wal`)) return;
  const header = Buffer.alloc(19);
  const file = openSync(path, "r");
  readSync(file, header);
  closeSync(file);
  if (header[18] === 1) for (const suffix of ["-wal", "-shm"]) rmSync(path + suffix, { force: true });
}

function migrate(db: Database.Database, path: string): void {
  const pending = (): string[] =>
    migrationsFrom(db.pragma("user_version", { simple: true }) as number, DIALECT, path);
  // Asked before any pragma that writes, so that a newer file is left untouched.
  const behind = pending().length > 0;
  db.pragma("journal_mode = WAL");
  db.pragma("synchronous = FULL");
  db.pragma("temp_store = MEMORY");
  // Commits rewrite the same few pages, so a longer log has hardly more to copy at each checkpoint.
  db.pragma("wal_autocheckpoint = 8000");
  // Those pages fit in 2 MB. The system's cache serves the rest about as fast.
  db.pragma("cache_size = -2000");
  if (!behind) return;
  db.transaction(() => {
    for (const statements of [...pending(), JOBS_TABLE]) db.exec(statements);
    db.pragma(`user_version = ${FORMAT}`);
  }).immediate();
}

export interface SyncSql extends Sql {
  all<Row>(text: string, params: Param[], key?: string): Row[];
  run(text: string, params: Param[]): number;
}

/** What every write gives, since none has anything to wait for. */
export const WRITTEN = Promise.resolve();

export function sqlOf(db: Database.Database): SyncSql {
  const prepare = memoize((text) => {
    const statement = db.prepare(text);
    const columns = statement.reader ? statement.raw().columns() : [];
    return { statement, columns: columns.map(({ name }) => name) };
  });
  return {
    all<Row>(text: string, params: Param[]) {
      const { statement, columns } = prepare(text);
      // The driver takes longer to make an object of a row than SQLite takes to find it.
      return (statement.all(...params) as Param[][]).map((values) => {
        const row: Record<string, unknown> = {};
        for (let i = 0; i < columns.length; i++) row[columns[i] as string] = values[i];
        return row as Row;
      });
    },
    run: (text, params) => prepare(text).statement.run(...params).changes,
    write(text, params) {
      prepare(text).statement.run(...params);
      return WRITTEN;
    },
  };
}

/** Turns a full, locked or failing disk into a 503. Other errors are bugs, and pass through. */
export function explain(error: unknown): unknown {
  const outage = /^SQLITE_(FULL|IOERR|BUSY|LOCKED|READONLY|CANTOPEN|NOMEM)/;
  if (!(error instanceof Database.SqliteError && outage.test(error.code))) return error;
  return unavailable(
    `The database cannot be written (${error.message}), so nothing was stored. Try again shortly.`,
  );
}
