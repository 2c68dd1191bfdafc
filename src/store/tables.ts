import { CountersignError } from "../errors.js";
import type { Param, Sql } from "./sql.js";
import type { Job } from "./types.js";

/** Every shared table, with its primary key. */
export const TABLES = {
  definitions: ["hash"],
  runs: ["id"],
  streams: ["stream", "start"],
  tickets: ["id"],
  waiting: ["person", "ticket_id"],
  ledger_entries: ["ledger", "id"],
  audit: ["seq"],
  records: ["collection", "key"],
  files: ["id"],
  expiring: ["key"],
};

type Table = keyof typeof TABLES;
type Row = Record<string, Param>;

export interface StoredJob {
  place: number;
  kind: string;
  key: string | null;
  lane: string | null;
  run_at: number;
  payload: string;
}

/** A whole database within one transaction, to copy from or into. */
export interface Whole {
  where: string;
  sql: Sql;
  /** The next few, in the order in which they were added. */
  jobsAfter(place: number): Promise<StoredJob[]>;
  addJob(job: Job): Promise<void>;
}

export interface Copied {
  runs: number;
  tickets: number;
  auditEntries: number;
  jobs: number;
}

export async function copyWhole(from: Whole, to: Whole): Promise<Copied> {
  const tables = Object.keys(TABLES) as Table[];
  for (const table of tables) {
    if ((await to.sql.all(`SELECT 1 FROM ${table} LIMIT 1`, [])).length === 0) continue;
    throw new CountersignError(
      "conflict",
      "target_not_empty",
      `${to.where} already holds data, so nothing was copied. ` +
        "Use a new database or an empty DATA_DIR, one that Countersign has not yet been started on.",
    );
  }
  const rows = {} as Record<Table, number>;
  for (const table of tables) rows[table] = await copyTable(from.sql, to.sql, table);
  return { runs: rows.runs, tickets: rows.tickets, auditEntries: rows.audit, jobs: await copyJobs(from, to) };
}

async function copyTable(from: Sql, to: Sql, table: Table): Promise<number> {
  const key = TABLES[table];
  const marks = (list: string[]): string => list.map(() => "?").join(", ");
  // A file may be 10 MB.
  const order = `ORDER BY ${key} LIMIT ${table === "files" ? 5 : 200}`;
  let count = 0;
  let page = await from.all<Row>(`SELECT * FROM ${table} ${order}`, []);
  for (let last = page.at(-1); last; last = page.at(-1)) {
    const columns = Object.keys(last);
    const insert = `INSERT INTO ${table} (${columns}) VALUES (${marks(columns)})`;
    for (const row of page) await to.write(insert, Object.values(row));
    // Sends what `write` has held back.
    await to.all("SELECT 1", []);
    count += page.length;
    const after = key.map((column) => last[column] as Param);
    page = await from.all<Row>(`SELECT * FROM ${table} WHERE (${key}) > (${marks(key)}) ${order}`, after);
  }
  return count;
}

async function copyJobs(from: Whole, to: Whole): Promise<number> {
  let count = 0;
  for (let page = await from.jobsAfter(0); page.length > 0; ) {
    for (const { kind, key, lane, run_at, payload } of page) {
      const names = { kind, key: key ?? undefined, lane: lane ?? undefined };
      await to.addJob({ ...names, runAt: run_at || undefined, payload: JSON.parse(payload) });
    }
    count += page.length;
    page = await from.jobsAfter((page.at(-1) as StoredJob).place);
  }
  return count;
}
