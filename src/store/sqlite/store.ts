import Database from "better-sqlite3";
import { auditQueries } from "../audit.js";
import { startDuty } from "../duty.js";
import { createQueries } from "../queries.js";
import { Topics } from "../topics.js";
import { DEFAULT_CONCURRENCY, type Reader, type Store, type StoreOptions, type Tx } from "../types.js";
import { SharedCommits } from "./commits.js";
import { databasePath, lockDataDir, openDatabase, type SyncSql, sqlOf } from "./file.js";
import { JobTable } from "./jobs.js";
import { Worker } from "./worker.js";

export function openSqlite(dataDir: string, { clock, log, guest }: StoreOptions): Store {
  const lock = guest ? undefined : lockDataDir(dataDir);
  let db: Database.Database;
  try {
    db = openDatabase(databasePath(dataDir));
  } catch (error) {
    lock?.close();
    throw error;
  }
  const side = new Database(db.name, { readonly: true });
  const [sql, sideSql] = [sqlOf(db), sqlOf(side)];
  // The writer's page cache is the warm one, but in mid-commit it holds rows that may yet roll back.
  const committed: SyncSql = {
    ...sideSql,
    all: (text, params) => (db.inTransaction ? sideSql : sql).all(text, params),
  };

  const commits = new SharedCommits(db, sql);
  const topics = new Topics(log);
  const jobs = new JobTable(commits.sql, clock);
  const committedJobs = new JobTable(committed, clock);
  const worker = new Worker({
    clock,
    log,
    committed: committedJobs,
    change: (work) => commits.run(async () => work(jobs)),
  });

  // Transactions run one at a time, so one Tx serves them all.
  let after: (() => void)[] = [];
  const wake = (): void => worker.wake();
  const tx: Tx = {
    ...createQueries(commits.sql, clock),
    lock: async () => false,
    notify: (topic, message) => void after.push(() => topics.publish(topic, message)),
    afterCommit: (callback) => void after.push(callback),
    failed: (error) => error instanceof Database.SqliteError,
    audit: { ...auditQueries(sql), append: (event) => commits.audit(event) },
    jobs: {
      backlog: async () => jobs.backlog(),
      remove: async (key) => jobs.remove("key", key),
      async add(job) {
        jobs.add(job);
        after.push(wake);
      },
    },
  };
  const read: Reader = {
    ...createQueries(committed, clock),
    audit: auditQueries(committed),
    jobs: { backlog: async () => committedJobs.backlog() },
  };

  return {
    kind: "sqlite",
    read,
    async transaction(work) {
      const callbacks: (() => void)[] = [];
      const value = await commits.run(() => {
        after = callbacks;
        return work(tx);
      });
      for (const callback of callbacks) topics.guard(callback);
      return value;
    },
    handle: (kind, handler, options) =>
      worker.handle(kind, handler, options?.concurrency ?? DEFAULT_CONCURRENCY),
    startJobs: async () => worker.start(),
    wake: async () => worker.wake(),
    stopJobs: (graceMs) => worker.stop(graceMs),
    listen: (topic, listener) => topics.listen(topic, listener),
    lead: (name, duty) => startDuty(name, duty, log),
    async close() {
      await worker.stop(0);
      await commits.close();
      for (const connection of [side, db, lock]) connection?.close();
    },
  };
}
