import type Database from "better-sqlite3";
import { closed, MOST_WAITING, overloaded } from "../outage.js";
import { explain, type SyncSql } from "./file.js";

interface Waiting {
  work(): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Bounds how long one commit keeps the event loop from its sockets. */
const BATCH = 128;

/**
 * Runs transactions one after another and lets all that are waiting share a commit, since the
 * sync to disk is most of a commit's cost. A savepoint keeps one's failure from the others.
 */
export class SharedCommits {
  #queue: Waiting[] = [];
  #draining: Promise<void> | undefined;
  #closed = false;

  constructor(
    private readonly db: Database.Database,
    private readonly sql: SyncSql,
  ) {}

  run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(closed());
    if (this.#queue.length >= MOST_WAITING) return Promise.reject(overloaded());
    return new Promise<T>((resolve, reject) => {
      this.#queue.push({ work, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#draining;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      await new Promise(setImmediate);
      await this.#commit(this.#queue.splice(0, BATCH));
    }
    this.#draining = undefined;
  }

  async #commit(batch: Waiting[]): Promise<void> {
    const { sql } = this;
    const replies: (() => void)[] = [];
    try {
      sql.run("BEGIN IMMEDIATE", []);
      for (const { work, resolve, reject } of batch) {
        sql.run("SAVEPOINT one", []);
        try {
          const value = await work();
          replies.push(() => resolve(value));
        } catch (error) {
          // Some errors, such as a full disk, have already rolled the whole batch back.
          if (!this.db.inTransaction) throw error;
          sql.run("ROLLBACK TO one", []);
          replies.push(() => reject(explain(error)));
        }
        sql.run("RELEASE one", []);
      }
      sql.run("COMMIT", []);
    } catch (error) {
      if (this.db.inTransaction) sql.run("ROLLBACK", []);
      for (const { reject } of batch) reject(explain(error));
      return;
    }
    for (const reply of replies) reply();
  }
}
