import { randomBytes } from "node:crypto";
import pg from "pg";
import { CountersignError, messageOf } from "../../errors.js";
import { closed, MOST_WAITING, overloaded, unavailable } from "../outage.js";
import type { Sql } from "../sql.js";
import { within } from "../within.js";
import { Batch, type Result, type Statement } from "./batch.js";

const CONNECT_MS = 5_000;
/** The longest wait for a free connection, and for an answer. */
const PATIENCE_MS = 30_000;

// Every query has an index and one good plan. Left to itself, the planner would plan paged queries
// afresh each time, and keep the table scan that it chose while a table was nearly empty.
const SESSION = `
  SET search_path = countersign;
  SET default_transaction_isolation = 'read committed';
  SET idle_in_transaction_session_timeout = '15s';
  SET lock_timeout = '25s';
  SET bytea_output = hex;
  SET plan_cache_mode = force_generic_plan;
  SET enable_seqscan = off;
  SET jit = off;
  SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';`;

/** Connection, sign-in, resources, shutdown and disk; then read-only, idle too long, no such database, lock timeout. */
const OUTAGE = /^(08|28|53|57|58|25006|25P03|3D000|55P03)/;
const TOO_LONG_FOR_AN_INDEX = "54000";

/** A host with several addresses fails with a code and no message. */
export const causeOf = (error: unknown): string =>
  messageOf(error) || String((error as NodeJS.ErrnoException).code);

/** One process's connections to PostgreSQL. */
export class Database {
  /** Marks these connections in `pg_stat_activity`. */
  readonly name = `countersign ${randomBytes(6).toString("hex")}`;
  /** The address without its user and password. */
  readonly where: string;
  readonly #pools: pg.Pool[] = [];
  readonly #drained = new Set<pg.Pool>();
  readonly #clients = new Set<pg.Client>();

  constructor(private readonly url: string) {
    if (!URL.canParse(url.replace("@/", "@localhost/"))) {
      throw unavailable(
        "DATABASE_URL is not a valid address. Write it as postgres://user:password@host:5432/database, " +
          "with any of / ? # @ in the password percent-encoded.",
      );
    }
    this.where = `PostgreSQL at ${url.replace(/^.*(@|:\/\/)/, "").replace(/\?.*/, "")}`;
  }

  pool(max: number): pg.Pool {
    const clients = this.#clients;
    const pool = new pg.Pool({
      connectionString: this.url,
      max,
      keepAlive: true,
      connectionTimeoutMillis: PATIENCE_MS,
      idleTimeoutMillis: 60_000,
      allowExitOnIdle: true,
      Client: class extends pg.Client {
        constructor(config?: pg.ClientConfig) {
          super({ ...config, connectionTimeoutMillis: CONNECT_MS });
          clients.add(this);
          // Whoever uses the connection next is told.
          this.on("error", () => {}).once("end", () => clients.delete(this));
        }
      },
      onConnect: (client) => client.query(`${SESSION} SET application_name = '${this.name}'`),
    });
    // graphile-worker warns about a pool that has no listener for either.
    this.#pools.push(pool.on("error", () => {}).on("connect", () => {}));
    return pool;
  }

  async connect(pool: pg.Pool): Promise<pg.PoolClient> {
    if (this.#drained.has(pool)) throw closed();
    if (pool.waitingCount >= MOST_WAITING) throw overloaded();
    try {
      return await pool.connect();
    } catch (error) {
      throw this.#outage(error);
    }
  }

  /** Outside a transaction, the statements are one. A connection that fails or falls silent is closed. */
  send(client: pg.PoolClient, statements: Statement[], patienceMs = PATIENCE_MS): Promise<Result> {
    return new Promise((resolve, reject) => {
      const fail = (error: Error): void => {
        clearTimeout(timer);
        const explained = this.explain(error);
        if (explained !== error) void client.end();
        reject(explained);
      };
      const timer = setTimeout(() => fail(new Error(`no answer in ${patienceMs / 1000} s`)), patienceMs);
      const succeed = (result: Result): void => {
        clearTimeout(timer);
        resolve(result);
      };
      client.query(new Batch(statements, succeed, fail));
    });
  }

  async once(pool: pg.Pool, ...statements: Statement[]): Promise<Result> {
    const client = await this.connect(pool);
    try {
      return await this.send(client, statements);
    } finally {
      client.release();
    }
  }

  sql(pool: pg.Pool): Sql {
    const run: Sql["run"] = async (text, params) => (await this.once(pool, [text, params])).changed;
    return {
      all: async (text, params) => (await this.once(pool, [text, params])).rows as never[],
      run,
      write: async (text, params) => void (await run(text, params)),
    };
  }

  /** Turns an unreachable, restarting or full database into a 503. Other errors are bugs, and pass through. */
  explain(error: unknown): unknown {
    if (error instanceof CountersignError) return error;
    if (!(error instanceof pg.DatabaseError) || OUTAGE.test(error.code ?? "")) return this.#outage(error);
    if (error.code !== TOO_LONG_FOR_AN_INDEX) return error;
    return new CountersignError(
      "invalid",
      "key_too_long",
      "An id or key is too long. Keep it under 2,000 bytes.",
    );
  }

  #outage(error: unknown): CountersignError {
    return unavailable(`The database is not available (${causeOf(error)}). Try again shortly.`);
  }

  /** Refuses new work for the pool, and gives what it has a moment to finish. */
  async drain(pool: pg.Pool): Promise<void> {
    if (this.#drained.has(pool)) return;
    this.#drained.add(pool);
    // A pool that is ending serves nobody who waits, so this queues up behind them first.
    if (pool.waitingCount > 0) (await pool.connect().catch(() => undefined))?.release();
    await within(CONNECT_MS, pool.end());
  }

  async close(): Promise<void> {
    await Promise.all(this.#pools.map((pool) => this.drain(pool)));
    for (const client of this.#clients) client.connection.stream.destroy();
  }
}
