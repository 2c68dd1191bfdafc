import type { Job } from "../types.js";
import type { Statement } from "./batch.js";
import { lockId } from "./locks.js";

export const WORKER_SCHEMA = "countersign_worker";

/** graphile-worker has no public way to read a payload, or to change a job that is in hand. */
export const WORKER_JOBS = `${WORKER_SCHEMA}._private_jobs`;

/** A job's payload as graphile-worker holds it. Null once the job has been removed while in hand. */
export interface Envelope {
  /** JSON within JSON, because PostgreSQL refuses some escapes. */
  data: string;
  runAt: number;
  failures: number;
}

const LOCK = `pg_advisory_xact_lock(${lockId("jobs")})`;

/**
 * graphile-worker stores, times, locks and runs the jobs. Its named queues let a job pass one that
 * waits for a retry, and its keys let a replacement run beside the job that it replaced. So
 * `job_order` notes each job's place in its line, which is its lane or else its key, and all but
 * the first of a line wait at the time 'infinity'. Times here are by the injected clock: `now_ms`.
 */
export const JOBS_SCHEMA = `
  CREATE TABLE IF NOT EXISTS job_order (
    place BIGINT GENERATED ALWAYS AS IDENTITY, job BIGINT PRIMARY KEY, kind TEXT NOT NULL,
    key TEXT COLLATE "C", lane TEXT, line TEXT COLLATE "C",
    run_at BIGINT NOT NULL, due_at BIGINT, last_error TEXT);
  CREATE UNIQUE INDEX IF NOT EXISTS job_order_by_key ON job_order (key) WHERE key IS NOT NULL;
  CREATE INDEX IF NOT EXISTS job_order_by_line ON job_order (line, place) WHERE line IS NOT NULL;
  CREATE INDEX IF NOT EXISTS job_order_timers ON job_order (run_at) WHERE run_at > 0;
  CREATE INDEX IF NOT EXISTS job_order_by_place ON job_order (place);
  CREATE INDEX IF NOT EXISTS job_order_due ON job_order (due_at);
  CREATE INDEX IF NOT EXISTS jobs_in_hand ON ${WORKER_JOBS} (locked_by) WHERE locked_by IS NOT NULL;

  CREATE OR REPLACE FUNCTION server_time(at_ms bigint, now_ms bigint) RETURNS timestamptz LANGUAGE sql AS $$
    SELECT clock_timestamp() + least(greatest(at_ms - now_ms, 0), 3e13) * interval '1 millisecond' $$;

  CREATE OR REPLACE FUNCTION queue_job(kind text, envelope text, at timestamptz) RETURNS bigint
  LANGUAGE plpgsql AS $$
  BEGIN
    RETURN (${WORKER_SCHEMA}.add_job(
      kind, envelope::json, run_at => at, max_attempts => 32767, flags => ARRAY[kind])).id;
  END $$;

  CREATE OR REPLACE FUNCTION leave_line(gone bigint, now_ms bigint) RETURNS void LANGUAGE plpgsql AS $$
  DECLARE its_line text; head job_order;
  BEGIN
    DELETE FROM job_order WHERE job = gone RETURNING line INTO its_line;
    SELECT * INTO head FROM job_order WHERE line = its_line ORDER BY place LIMIT 1;
    IF NOT FOUND THEN RETURN; END IF;
    UPDATE ${WORKER_JOBS} SET run_at = server_time(head.run_at, now_ms) WHERE id = head.job AND run_at = 'infinity';
  END $$;

  CREATE OR REPLACE FUNCTION drop_job(its_key text, now_ms bigint) RETURNS void LANGUAGE plpgsql AS $$
  DECLARE gone bigint;
  BEGIN
    PERFORM ${LOCK};
    SELECT job INTO gone FROM job_order WHERE key = its_key;
    IF NOT FOUND THEN RETURN; END IF;
    DELETE FROM ${WORKER_JOBS} WHERE id = gone AND locked_by IS NULL;
    IF FOUND THEN PERFORM leave_line(gone, now_ms); RETURN; END IF;
    -- It is in hand. It keeps its place until it ends, and is never run again.
    UPDATE ${WORKER_JOBS} SET payload = 'null' WHERE id = gone;
    UPDATE job_order SET key = NULL, due_at = NULL WHERE job = gone;
  END $$;

  CREATE OR REPLACE FUNCTION put_job(
    its_kind text, envelope text, its_key text, its_lane text, at_ms bigint, now_ms bigint
  ) RETURNS void LANGUAGE plpgsql AS $$
  DECLARE
    its_line text := coalesce('lane:' || its_lane, 'key:' || its_key);
    at timestamptz;
  BEGIN
    PERFORM ${LOCK};
    IF its_key IS NOT NULL THEN PERFORM drop_job(its_key, now_ms); END IF;
    PERFORM FROM job_order WHERE line = its_line LIMIT 1;
    at := CASE WHEN FOUND THEN 'infinity' ELSE server_time(at_ms, now_ms) END;
    INSERT INTO job_order (job, kind, key, lane, line, run_at, due_at)
    VALUES (queue_job(its_kind, envelope, at), its_kind, its_key, its_lane, its_line, at_ms,
      CASE WHEN at_ms = 0 THEN now_ms ELSE at_ms END);
  END $$;

  -- With an envelope, a new job takes the old one's place. False if the job has passed to another pool.
  CREATE OR REPLACE FUNCTION end_job(
    ended bigint, pool text, envelope text, at_ms bigint, error text, now_ms bigint
  ) RETURNS boolean LANGUAGE plpgsql AS $$
  BEGIN
    PERFORM ${LOCK};
    DELETE FROM ${WORKER_JOBS} WHERE id = ended AND locked_by = pool;
    IF NOT FOUND THEN RETURN false; END IF;
    IF envelope IS NOT NULL THEN
      UPDATE job_order SET job = queue_job(kind, envelope, server_time(at_ms, now_ms)), run_at = at_ms,
        last_error = coalesce(error, last_error)
      WHERE job = ended AND due_at IS NOT NULL;
      IF FOUND THEN RETURN true; END IF;
    END IF;
    PERFORM leave_line(ended, now_ms);
    RETURN true;
  END $$;`;

export function putJob({ kind, key, lane, runAt = 0, payload }: Job, now: number): Statement {
  const envelope: Envelope = { data: JSON.stringify(payload ?? null), runAt, failures: 0 };
  return [
    "SELECT put_job(?, ?, ?, ?, ?, ?)",
    [kind, JSON.stringify(envelope), key ?? null, lane ?? null, runAt, now],
  ];
}

export const dropJob = (key: string, now: number): Statement => ["SELECT drop_job(?, ?)", [key, now]];

/** Another try at a job. */
export interface Again {
  envelope: Envelope;
  error?: string;
}

export function endJob(id: string, pool: string, again: Again | undefined, now: number): Statement {
  const envelope = again ? JSON.stringify(again.envelope) : null;
  return [
    "SELECT end_job(?, ?, ?, ?, ?, ?) AS ended",
    [Number(id), pool, envelope, again?.envelope.runAt ?? 0, again?.error ?? null, now],
  ];
}

/** Brings forward the timers that are due by the injected clock, though not yet by the server's. */
export const hastenJobs = (now: number): Statement => [
  `UPDATE ${WORKER_JOBS} SET run_at = now() WHERE id = ANY (ARRAY(
     SELECT j.id FROM job_order o, LATERAL (
       SELECT id FROM ${WORKER_JOBS} WHERE id = o.job AND run_at > now() AND run_at < 'infinity'
       FOR UPDATE SKIP LOCKED) j
     WHERE o.run_at > 0 AND o.run_at <= ?))`,
  [now],
];

/** Frees the jobs that a pool locked but never got, because the answer was lost with its connection. */
export const freeStrayJobs = (pool: string, inHand: string[]): Statement => [
  `UPDATE ${WORKER_JOBS} SET locked_by = NULL, locked_at = NULL
   WHERE locked_by = ? AND id <> ALL (CAST(? AS bigint[]))`,
  [pool, `{${inHand.join(",")}}`],
];

export const BACKLOG = `
  SELECT kind, count(*) AS due, min(due_at) AS "oldestDueAt", max(last_error) AS "lastError"
  FROM job_order WHERE due_at <= ? GROUP BY kind ORDER BY kind`;
