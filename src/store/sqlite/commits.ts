import type Database from "better-sqlite3";
import { appendAudit } from "../audit.js";
import { closed, MOST_WAITING, overloaded } from "../outage.js";
import type { Param } from "../sql.js";
import type { AuditEvent } from "../types.js";
import { explain, type SyncSql } from "./file.js";
import { HeldWrites } from "./held.js";

interface Waiting {
  work(): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Bounds how long one commit keeps the event loop from its sockets. */
const BATCH = 128;

/**
 * Runs transactions one after another and lets all that are waiting share a commit, since the
 * sync to disk is most of a commit's cost. One's failure is kept from the others.
 */
export class SharedCommits {
  /** The connection, for the transaction in hand. */
  readonly sql: SyncSql;
  #queue: Waiting[] = [];
  #draining: Promise<void> | undefined;
  #closed = false;
  /** Every change since the savepoint. */
  #changes: [text: string, params: Param[]][] = [];
  #audit: AuditEvent[] = [];
  readonly #held: HeldWrites;

  constructor(
    private readonly db: Database.Database,
    private readonly bare: SyncSql,
  ) {
    const held = new HeldWrites(bare, ["runs", "streams", "tickets", "waiting"]);
    this.#held = held;
    const noted = <T>(text: string, params: Param[], result: T): T => {
      if (!text.startsWith("SELECT")) this.#changes.push([text, params]);
      return result;
    };
    this.sql = {
      all: (text, params, key) => noted(text, params, held.all(text, params, key)),
      run: (text, params) => noted(text, params, held.run(text, params)),
      write: (text, params, key) => noted(text, params, held.write(text, params, key)),
    };
  }

  run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(closed());
    if (this.#queue.length >= MOST_WAITING) return Promise.reject(overloaded());
    return new Promise<T>((resolve, reject) => {
      this.#queue.push({ work, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  /** For the transaction in hand. The chain is extended once for all that share the commit. */
  audit(event: AuditEvent): void {
    this.#audit.push(event);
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
    const { bare } = this;
    const replies: (() => void)[] = [];
    try {
      bare.run("BEGIN IMMEDIATE", []);
      bare.run("SAVEPOINT good", []);
      for (const { work, resolve, reject } of batch) {
        const [changes, entries] = [this.#changes.length, this.#audit.length];
        try {
          const value = await work();
          replies.push(() => resolve(value));
        } catch (error) {
          // Some errors, such as a full disk, have already rolled the whole batch back.
          if (!this.db.inTransaction) throw error;
          if (this.#changes.length > changes) this.#keepOnly(changes);
          this.#audit.length = entries;
          replies.push(() => reject(explain(error)));
        }
      }
      this.#held.release();
      if (this.#audit.length > 0) await appendAudit(bare, this.#audit);
      bare.run("COMMIT", []);
    } catch (error) {
      if (this.db.inTransaction) bare.run("ROLLBACK", []);
      for (const { reject } of batch) reject(explain(error));
      return;
    } finally {
      this.#changes = [];
      this.#audit = [];
      this.#held.drop();
    }
    for (const reply of replies) reply();
  }

  /**
   * Undoes a failed transaction by going back to the savepoint and making the earlier changes again.
   * Such failures are rare, and a savepoint for each transaction would copy every page that it touches.
   */
  #keepOnly(count: number): void {
    const { bare } = this;
    this.#held.drop();
    bare.run("ROLLBACK TO good", []);
    for (const [text, params] of this.#changes.slice(0, count)) bare.run(text, params);
    bare.run("SAVEPOINT good", []);
    this.#changes = [];
  }
}
