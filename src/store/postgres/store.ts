import pg from "pg";
import { auditQueries } from "../audit.js";
import { createQueries } from "../queries.js";
import type { Sql } from "../sql.js";
import { Topics } from "../topics.js";
import { DEFAULT_CONCURRENCY, type Store, type StoreOptions, type Tx } from "../types.js";
import type { Statement } from "./batch.js";
import { Database } from "./database.js";
import { BACKLOG, dropJob, putJob } from "./jobs.js";
import { Node } from "./node.js";
import { announce, type Notice } from "./notices.js";
import { migrate } from "./schema.js";
import { Transaction } from "./transaction.js";
import { Worker } from "./worker.js";

/** Apart, so that transactions cannot use up the connections that they and the jobs wait for. */
const CONNECTIONS = { transactions: 10, reads: 4, jobs: 5 };
const DEADLOCK = "40P01";
const DEADLOCK_TRIES = 5;

export async function openPostgres(url: string, { clock, log, guest }: StoreOptions): Promise<Store> {
  const database = new Database(url);
  const transactions = database.pool(CONNECTIONS.transactions);
  const pgPool = database.pool(CONNECTIONS.jobs);
  const topics = new Topics(log);
  const node: Node = new Node({ database, topics, log, guest, onEvicted: () => worker.evicted() });
  const worker = new Worker({
    clock,
    log,
    pgPool,
    send: (...statements) => database.once(pgPool, ...statements),
    own: (pool, held) => node.own(pool, held),
  });
  try {
    await migrate(database);
    await node.join();
  } catch (error) {
    await node.leave();
    await database.close();
    throw error;
  }

  const queriesOn = (sql: Sql) => ({
    ...createQueries(sql, clock),
    audit: auditQueries(sql),
    jobs: { backlog: async () => sql.all<never>(BACKLOG, [clock.now()]) },
  });

  async function attempt<T>(
    sql: Transaction,
    work: (tx: Tx) => Promise<T>,
    after: (() => void)[],
  ): Promise<T> {
    const jobs: Statement[] = [];
    const audit: Statement[] = [];
    const notices: Notice[] = [];
    const queries = queriesOn(sql);
    const value = await work({
      ...queries,
      lock: (name) => sql.all("SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", [name]),
      notify(topic, message) {
        notices.push([topic, message]);
        after.push(() => topics.publish(topic, message));
      },
      afterCommit: (callback) => void after.push(callback),
      failed: () => sql.failure !== undefined,
      audit: {
        ...queries.audit,
        append: (event) => void audit.push(["SELECT append_audit(?)", [JSON.stringify(event)]]),
      },
      jobs: {
        ...queries.jobs,
        remove: async (key) => void jobs.push(dropJob(key, clock.now())),
        async add(job) {
          jobs.push(putJob(job, clock.now()));
          after.push(() => worker.wakeAt(job.runAt ?? 0));
        },
      },
    });
    // Jobs and the audit chain each have one lock, so they come last and always in this order.
    await sql.commit([...announce(database.name, notices), ...jobs, ...audit], node.fence());
    return value;
  }

  return {
    kind: "postgres",
    read: queriesOn(database.sql(database.pool(CONNECTIONS.reads))),
    async transaction(work) {
      for (let tries = 1; ; tries++) {
        const sql = await Transaction.begin(database, transactions);
        const after: (() => void)[] = [];
        try {
          const value = await attempt(sql, work, after);
          for (const callback of after) topics.guard(callback);
          return value;
        } catch (error) {
          const deadlock = sql.failure instanceof pg.DatabaseError && sql.failure.code === DEADLOCK;
          if (!deadlock || tries === DEADLOCK_TRIES) throw error;
        } finally {
          await sql.end();
        }
      }
    },
    handle: (kind, handler, options) =>
      void worker.kinds.set(kind, { handler, concurrency: options?.concurrency ?? DEFAULT_CONCURRENCY }),
    startJobs: () => worker.start(),
    wake: () => worker.wake(),
    stopJobs: (graceMs) => worker.stop(graceMs),
    listen: (topic, listener) => topics.listen(topic, listener),
    lead: (name, duty) => node.duties.lead(name, duty),
    async close() {
      await worker.stop(0);
      await database.drain(transactions);
      await node.leave();
      await database.close();
    },
  };
}
