import type pg from "pg";
import type { Param, Sql } from "../sql.js";
import type { Result, Statement } from "./batch.js";
import type { Database } from "./database.js";

/** Bounds what a transaction that only writes keeps in memory. */
const MOST_HELD_BACK = 500;

/**
 * A transaction on one connection. BEGIN and the writes are held back, to travel with the next
 * statement whose answer is needed: round trips are most of a transaction's cost.
 */
export class Transaction implements Sql {
  /** The database's own error, after which nothing can be committed. */
  failure: unknown;
  #heldBack: Statement[];
  #last: Promise<unknown> | undefined;
  #over = false;

  private constructor(
    private readonly database: Database,
    private readonly client: pg.PoolClient,
    begin: string,
  ) {
    this.#heldBack = [[begin, []]];
  }

  /** Follow it with `end`, whatever happens. */
  static async begin(database: Database, pool: pg.Pool, begin = "BEGIN"): Promise<Transaction> {
    return new Transaction(database, await database.connect(pool), begin);
  }

  async all<Row>(text: string, params: Param[]): Promise<Row[]> {
    return (await this.#send([[text, params]])).rows as Row[];
  }

  async run(text: string, params: Param[]): Promise<number> {
    return (await this.#send([[text, params]])).changed;
  }

  async write(text: string, params: Param[]): Promise<void> {
    if (this.#over || this.#heldBack.length >= MOST_HELD_BACK) await this.#send([[text, params]]);
    else this.#heldBack.push([text, params]);
  }

  /** The locks that `last` takes are held only while the server works, never across a round trip. */
  async commit(last: Statement[] = [], fence: Statement[] = []): Promise<void> {
    if (!this.#last && this.#heldBack.length + last.length === 1) return;
    await this.#send([...last, ...fence, ["COMMIT", []]]);
    this.#last = undefined;
  }

  /** Rolls back what was not committed, and gives the connection back. */
  async end(): Promise<void> {
    this.#over = true;
    try {
      await this.#last?.then(() => this.database.send(this.client, [["ROLLBACK", []]]));
      this.client.release();
    } catch {
      this.client.release(true);
    }
  }

  #send(more: Statement[]): Promise<Result> {
    if (this.#over) return Promise.reject(new Error("The transaction has already ended."));
    const statements = this.#heldBack.concat(more);
    this.#heldBack = [];
    const send = (): Promise<Result> =>
      this.failure ? Promise.reject(this.failure) : this.database.send(this.client, statements);
    const result = this.#last?.then(send) ?? send();
    this.#last = result.catch((error) => {
      this.failure = error;
    });
    return result;
  }
}
