import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import Database from "better-sqlite3";
import type { Config } from "../config.js";
import { CountersignError, messageOf } from "../errors.js";
import { migrationsFrom } from "./migrations.js";
import { markAsCopy } from "./restored.js";
import { DIALECT, databasePath, lockDataDir } from "./sqlite/file.js";
import { withSqlite } from "./sqlite/whole.js";
import { type Copied, copyWhole, type Whole } from "./tables.js";

type Where = Pick<Config, "dataDir" | "databaseUrl">;
type Work = (whole: Whole) => Promise<Copied>;

/** Writes one moment of either store to a new SQLite file. The service may be running. */
export async function backup({ dataDir, databaseUrl }: Where, file: string): Promise<Copied> {
  if (existsSync(file)) {
    throw new CountersignError("conflict", "file_exists", `${file} exists already. Name a new file.`);
  }
  // Under another name until it is whole, so that half a backup is never taken for one.
  const partial = `${file}.${process.pid}.partial`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(partial, "", { mode: 0o600 });
  } catch (error) {
    const message = `Cannot write ${file}: ${messageOf(error)}. Name a file in a writable folder.`;
    throw new CountersignError("invalid", "cannot_write", message);
  }
  try {
    const work: Work = (from) => withSqlite(partial, (to) => copyMarked(from, to), { standalone: true });
    const copied = await (databaseUrl
      ? onPostgres(databaseUrl, "read", work)
      : withSqlite(existing(dataDir), work));
    renameSync(partial, file);
    return copied;
  } finally {
    rmSync(partial, { force: true });
  }
}

/** Fills the configured store, which must be empty, from a backup. The file is left as it is. */
export async function restore({ dataDir, databaseUrl }: Where, file: string): Promise<Copied> {
  const scratch = mkdtempSync(join(tmpdir(), "countersign-restore-"));
  try {
    return await withSqlite(checkedCopy(file, databasePath(scratch)), (from) => {
      const work: Work = (to) => copyMarked(from, to);
      if (databaseUrl) return onPostgres(databaseUrl, "write", work);
      return alone(dataDir, () => withSqlite(databasePath(dataDir), work));
    });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Copies the stopped service's SQLite database to an empty PostgreSQL one, where its runs carry on. */
export async function moveToPostgres({ dataDir, databaseUrl }: Where): Promise<Copied> {
  if (!databaseUrl) {
    const message = "Set DATABASE_URL to the PostgreSQL database that the data should move to.";
    throw new CountersignError("invalid", "no_database_url", message);
  }
  const path = existing(dataDir);
  return alone(dataDir, () =>
    withSqlite(path, async (from) => {
      const copied = await onPostgres(databaseUrl, "write", (to) => copyWhole(from, to));
      // From now on the file is the copy: started by mistake, it must not pay anybody again.
      await markAsCopy(from.sql);
      return copied;
    }),
  );
}

async function copyMarked(from: Whole, to: Whole): Promise<Copied> {
  const copied = await copyWhole(from, to);
  await markAsCopy(to.sql);
  return copied;
}

async function onPostgres(url: string, mode: "read" | "write", work: Work): Promise<Copied> {
  return (await import("./postgres/whole.js")).withPostgres(url, mode, work);
}

async function alone(dataDir: string, work: () => Promise<Copied>): Promise<Copied> {
  const lock = lockDataDir(dataDir);
  try {
    return await work();
  } finally {
    lock.close();
  }
}

function existing(dataDir: string): string {
  const path = databasePath(dataDir);
  if (existsSync(path)) return path;
  throw new CountersignError("not_found", "no_data", `There is no database at ${path}. Check DATA_DIR.`);
}

/** An older backup has to be migrated, which is done to a copy. */
function checkedCopy(file: string, copy: string): string {
  let db: Database.Database | undefined;
  try {
    copyFileSync(file, copy);
    if (existsSync(`${file}-wal`)) copyFileSync(`${file}-wal`, `${copy}-wal`);
    chmodSync(copy, 0o600);
    db = new Database(copy);
    migrationsFrom(db.pragma("user_version", { simple: true }) as number, DIALECT, file);
    db.prepare("SELECT 1 FROM runs, audit, jobs");
    if (db.pragma("quick_check", { simple: true }) !== "ok") throw new Error("it is damaged");
    return copy;
  } catch (error) {
    if (error instanceof CountersignError) throw error;
    const why = existsSync(file) ? messageOf(error) : "there is no such file";
    const message = `Cannot restore ${file}: ${why}. Name a file that countersign backup wrote.`;
    throw new CountersignError("invalid", "not_a_backup", message);
  } finally {
    db?.close();
  }
}
