import { systemClock } from "../../clock.js";
import { TABLES, type Whole } from "../tables.js";
import { Database } from "./database.js";
import { putJob, WORKER_JOBS } from "./jobs.js";
import { migrate } from "./schema.js";
import { Transaction } from "./transaction.js";

const JOBS = `
  SELECT o.place, o.kind, o.key, o.lane, o.run_at, j.payload ->> 'data' AS payload
  FROM job_order o JOIN ${WORKER_JOBS} j ON j.id = o.job
  WHERE o.place > ? AND o.due_at IS NOT NULL ORDER BY o.place LIMIT 200`;

/** A reader sees one moment, and holds up nobody. A writer has the tables to itself. */
export async function withPostgres<T>(
  url: string,
  mode: "read" | "write",
  work: (whole: Whole) => Promise<T>,
): Promise<T> {
  const database = new Database(url);
  let sql: Transaction | undefined;
  try {
    await migrate(database);
    const begin = mode === "read" ? "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" : "BEGIN";
    const open = await Transaction.begin(database, database.pool(1), begin);
    sql = open;
    await open.write("SET LOCAL idle_in_transaction_session_timeout = '10min'", []);
    if (mode === "write") await open.write(`LOCK ${Object.keys(TABLES)} IN EXCLUSIVE MODE`, []);
    const value = await work({
      where: database.where,
      sql: open,
      jobsAfter: (place) => open.all(JOBS, [place]),
      addJob: (job) => open.write(...putJob(job, systemClock.now())),
    });
    await open.commit();
    return value;
  } finally {
    await sql?.end();
    await database.close();
  }
}
