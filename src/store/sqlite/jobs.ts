import type { Clock } from "../../clock.js";
import { LIMIT } from "../sql.js";
import type { Job, JobBacklog } from "../types.js";
import type { SyncSql } from "./file.js";

export interface JobRow {
  id: number;
  kind: string;
  key: string | null;
  lane: string | null;
  run_at: number;
  attempts: number;
  payload: string;
}

/** Only the first job of a lane is unblocked, so a long lane costs the search for due jobs nothing. */
export class JobTable {
  constructor(
    private readonly sql: SyncSql,
    private readonly clock: Clock,
  ) {}

  add({ kind, key, lane, runAt, payload }: Job): void {
    if (key !== undefined) this.remove("key", key);
    this.sql.run(
      `INSERT INTO jobs (kind, key, lane, blocked, run_at, due_at, payload)
       VALUES (?, ?, ?, EXISTS (SELECT 1 FROM jobs WHERE lane = ?), ?, ?, ?)`,
      // A job for "now" runs at time 0, so that a clock set back cannot delay it.
      [
        kind,
        key ?? null,
        lane ?? null,
        lane ?? null,
        Math.ceil(runAt ?? 0),
        Math.ceil(runAt ?? this.clock.now()),
        JSON.stringify(payload ?? null),
      ],
    );
  }

  remove(by: "id" | "key", value: number | string): void {
    const [gone] = this.sql.all<JobRow>(`DELETE FROM jobs WHERE ${by} = ? RETURNING lane`, [value]);
    if (!gone?.lane) return;
    this.sql.run("UPDATE jobs SET blocked = 0 WHERE id = (SELECT min(id) FROM jobs WHERE lane = ?)", [
      gone.lane,
    ]);
  }

  postpone(id: number, runAt: number, error: string): void {
    this.sql.run("UPDATE jobs SET attempts = attempts + 1, run_at = ?, last_error = ? WHERE id = ?", [
      runAt,
      error,
      id,
    ]);
  }

  retryNow(): void {
    this.sql.run("UPDATE jobs SET run_at = 0 WHERE attempts > 0", []);
  }

  /** The first jobs of a kind in order of time, whether or not that has come. */
  upcoming(kind: string, limit: number): JobRow[] {
    return this.sql.all(
      `SELECT id, kind, key, lane, run_at, attempts, payload FROM jobs
       WHERE kind = ? AND blocked = 0 ORDER BY run_at, id ${LIMIT}`,
      [kind, limit],
    );
  }

  backlog(): JobBacklog[] {
    return this.sql.all(
      `SELECT kind, count(*) AS due, min(due_at) AS oldestDueAt, max(last_error) AS lastError
       FROM jobs WHERE due_at <= ? GROUP BY kind`,
      [this.clock.now()],
    );
  }
}
