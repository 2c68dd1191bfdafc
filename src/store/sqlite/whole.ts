import { systemClock } from "../../clock.js";
import type { Whole } from "../tables.js";
import { explain, openDatabase, sqlOf } from "./file.js";
import { JobTable } from "./jobs.js";

/** Readers see one moment, and do not hold up a running service. A `standalone` file ends with no log beside it. */
export async function withSqlite<T>(
  path: string,
  work: (whole: Whole) => Promise<T>,
  { standalone = false } = {},
): Promise<T> {
  const db = openDatabase(path);
  try {
    if (standalone) db.pragma("journal_mode = DELETE");
    const sql = sqlOf(db);
    const jobs = new JobTable(sql, systemClock);
    db.exec("BEGIN");
    const value = await work({
      where: path,
      sql,
      jobsAfter: async (place) =>
        sql.all(
          "SELECT id AS place, kind, key, lane, run_at, payload FROM jobs WHERE id > ? ORDER BY id LIMIT 200",
          [place],
        ),
      addJob: async (job) => jobs.add(job),
    });
    db.exec("COMMIT");
    return value;
  } catch (error) {
    throw explain(error);
  } finally {
    db.close();
  }
}
