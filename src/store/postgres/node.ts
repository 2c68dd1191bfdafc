import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import type { Logger } from "../../log.js";
import type { Topics } from "../topics.js";
import type { Statement } from "./batch.js";
import type { Database } from "./database.js";
import { Duties } from "./duties.js";
import { WORKER_JOBS, WORKER_SCHEMA } from "./jobs.js";
import { CHANNEL, receiver } from "./notices.js";

const BEAT_MS = 1_000;
/** A node whose connection has closed has this long to come back. */
const GONE_MS = 3_000;
/** A node that is connected but silent has stalled, or its machine has been cut off. */
const SILENT_MS = 15_000;
/** Shorter than that, so a node that is cut off drops its duties before another takes them. */
const ANSWER_MS = 10_000;

export const NODES_SCHEMA = `
  CREATE TABLE IF NOT EXISTS nodes (
    lease TEXT PRIMARY KEY, name TEXT NOT NULL, pid INTEGER NOT NULL, seen_at TIMESTAMPTZ NOT NULL, pools TEXT[]);

  CREATE OR REPLACE FUNCTION require_lease(held text) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    PERFORM FROM nodes WHERE lease = held;
    IF FOUND THEN RETURN; END IF;
    RAISE 'this node was silent for too long, and is joining again' USING ERRCODE = '57000';
  END $$;

  CREATE OR REPLACE FUNCTION free_orphans() RETURNS void LANGUAGE sql AS $$
    SELECT ${WORKER_SCHEMA}.force_unlock_workers(array_agg(DISTINCT locked_by)) FROM ${WORKER_JOBS}
    WHERE locked_by IS NOT NULL AND NOT EXISTS (SELECT FROM nodes WHERE locked_by = ANY (pools))
    HAVING count(*) > 0 $$;`;

const FREE_ORPHANS: Statement = ["SELECT free_orphans()", []];

/** graphile-worker frees any job that has been locked for four hours, though its effect may still be at work. */
const renewLocks = (lease: string): Statement => [
  `UPDATE ${WORKER_JOBS} SET locked_at = now()
   WHERE locked_by IN (SELECT unnest(pools) FROM nodes WHERE lease = ?) AND locked_at < now() - interval '1 hour'`,
  [lease],
];

/** Closing a lost node's connections frees its locks and duties, and undoes what it had half done. */
const EVICT: Statement = [
  `WITH lost AS (
     DELETE FROM nodes n WHERE seen_at < now() - interval '1 millisecond' *
       CASE WHEN EXISTS (SELECT FROM pg_stat_activity a WHERE a.pid = n.pid) THEN ${SILENT_MS} ELSE ${GONE_MS} END
       AND pg_postmaster_start_time() < now() - interval '${GONE_MS} milliseconds'
     RETURNING name)
   SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN lost ON application_name = lost.name
   WHERE usename = current_user`,
  [],
];

export interface NodeDeps {
  database: Database;
  topics: Topics;
  log: Logger;
  /** A guest only listens. */
  guest?: boolean;
  /** Ends the work begun under a lease that has been lost. The node commits nothing until it has. */
  onEvicted(): Promise<void>;
}

/** This process among the others: one connection that beats, listens and holds its duties. */
export class Node {
  readonly duties: Duties;
  #lease: string = randomUUID();
  #client: pg.PoolClient | undefined;
  #reconnectedAt = -Infinity;
  #beating: Promise<void> | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  readonly #pool: pg.Pool;
  readonly #workerPools = new Set<string>();
  readonly #leaving = new AbortController();

  constructor(private readonly deps: NodeDeps) {
    this.#pool = deps.database.pool(1);
    this.duties = new Duties(deps.log, (statement) => this.#send(statement));
  }

  async join(): Promise<void> {
    await this.#connect();
    if (!this.deps.guest) {
      await this.#register(this.#lease);
      await this.#beat();
    }
    this.#beating = this.#keepBeating();
  }

  /** Ends a transaction, and fails it if the other nodes have taken this one's work over. */
  fence(): Statement[] {
    return this.deps.guest ? [] : [["SELECT require_lease(?)", [this.#lease]]];
  }

  /** Says whether a worker pool's jobs are this node's, and frees those that are nobody's. */
  own(pool: string, held: boolean): Statement[] {
    if (held) this.#workerPools.add(pool);
    else this.#workerPools.delete(pool);
    return [
      [
        "UPDATE nodes SET pools = string_to_array(?, ',') WHERE lease = ?",
        [[...this.#workerPools].join(), this.#lease],
      ],
      FREE_ORPHANS,
      ...this.fence(),
    ];
  }

  async leave(): Promise<void> {
    this.#leaving.abort();
    await this.#beating;
    await this.duties.dropAll();
    // If this fails, the others find out as they would after a crash.
    await this.#send(["DELETE FROM nodes WHERE lease = ?", [this.#lease]]).catch(() => {});
    this.#disconnect();
  }

  async #keepBeating(): Promise<void> {
    const { log } = this.deps;
    const { signal } = this.#leaving;
    let failing = false;
    while (await sleep(BEAT_MS, true, { signal, ref: false }).catch(() => false)) {
      try {
        if (!this.#client) {
          await this.#connect();
          this.#reconnectedAt = performance.now();
        }
        await (this.deps.guest ? this.#send(["SELECT 1", []]) : this.#beat());
        if (failing) log.info("The database is back");
        failing = false;
      } catch (err) {
        if (!failing) log.error({ err }, "Lost touch with the database; trying again every second");
        failing = true;
        this.#disconnect();
      }
    }
  }

  async #beat(): Promise<void> {
    const beat = "UPDATE nodes SET seen_at = now(), pid = pg_backend_pid() WHERE lease = ? RETURNING 1";
    if ((await this.#send([beat, [this.#lease]])).length === 0) {
      this.deps.log.warn("This node was silent for too long, and the others have taken its work over");
      await Promise.all([this.duties.dropAll(), this.deps.onEvicted()]);
      await this.#register(randomUUID());
    }
    // After an outage every node looks silent, so the others first get time to come back too.
    if (performance.now() - this.#reconnectedAt > GONE_MS)
      await this.#send(EVICT, FREE_ORPHANS, renewLocks(this.#lease));
    await this.duties.claim();
  }

  async #register(lease: string): Promise<void> {
    await this.#send([
      "INSERT INTO nodes (lease, name, pid, seen_at) VALUES (?, ?, pg_backend_pid(), now())",
      [lease, this.deps.database.name],
    ]);
    this.#lease = lease;
  }

  async #connect(): Promise<void> {
    const { database, topics } = this.deps;
    const client = await database.connect(this.#pool);
    const receive = receiver(database.name, topics);
    client.on("notification", ({ payload }) => receive(payload ?? ""));
    client.on("error", () => this.#client === client && this.#disconnect());
    this.#client = client;
    await this.#send([`LISTEN ${CHANNEL}`, []]);
  }

  #disconnect(): void {
    this.#client?.release(true);
    this.#client = undefined;
    void this.duties.dropAll();
  }

  /** Duties and beats share the connection, so they take turns. */
  #send(...statements: Statement[]): Promise<unknown[]> {
    const rows = this.#turn.then(async () => {
      if (!this.#client) throw new Error("The connection to the database has closed.");
      return (await this.deps.database.send(this.#client, statements, ANSWER_MS)).rows;
    });
    this.#turn = rows.catch(() => {});
    return rows;
  }
}
