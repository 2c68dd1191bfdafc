import { Logger, runMigrations } from "graphile-worker";
import type pg from "pg";
import { CountersignError } from "../../errors.js";
import { GENESIS } from "../audit.js";
import { type Dialect, FORMAT, migrationsFrom } from "../migrations.js";
import { unavailable } from "../outage.js";
import { causeOf, type Database } from "./database.js";
import { JOBS_SCHEMA, WORKER_SCHEMA } from "./jobs.js";
import { lockId } from "./locks.js";
import { NODES_SCHEMA } from "./node.js";

const DIALECT: Dialect = {
  key: 'TEXT COLLATE "C"',
  bytes: "BYTEA",
  serial: "BIGINT PRIMARY KEY",
  keyOnly: "",
};

// `appendAudit` again, in the server: the chain's lock then never waits on a node or the network.
const AUDIT_SCHEMA = `
  CREATE OR REPLACE FUNCTION append_audit(event text) RETURNS void LANGUAGE plpgsql AS $$
  DECLARE head record;
  BEGIN
    PERFORM pg_advisory_xact_lock(${lockId("audit")});
    SELECT seq, hash INTO head FROM audit ORDER BY seq DESC LIMIT 1;
    INSERT INTO audit (seq, data, hash) VALUES (coalesce(head.seq, 0) + 1, event,
      encode(sha256(convert_to(coalesce(head.hash, '${GENESIS}') || event, 'UTF8')), 'hex'));
  END $$;`;

/** Brings the database to this release's format. Nodes that start together take turns. */
export async function migrate(database: Database): Promise<void> {
  const pool = database.pool(2);
  let client: pg.PoolClient | undefined;
  try {
    client = await pool.connect();
    await client.query(`SET lock_timeout = 0; SELECT pg_advisory_lock(${lockId("migration")})`);
    await requireUtf8(client);
    const pending = migrationsFrom(await formatOf(client), DIALECT, database.where);
    await runMigrations({ pgPool: pool, schema: WORKER_SCHEMA, logger: new Logger(() => () => {}) });
    if (pending.length === 0) return;
    // Sent as one text, they are one transaction.
    await client.query(`
      CREATE SCHEMA IF NOT EXISTS countersign;
      ${[...pending, AUDIT_SCHEMA, JOBS_SCHEMA, NODES_SCHEMA].join("\n")}
      CREATE TABLE IF NOT EXISTS format (version INTEGER PRIMARY KEY);
      INSERT INTO format VALUES (${FORMAT});`);
  } catch (error) {
    if (error instanceof CountersignError) throw error;
    throw unavailable(
      `Cannot open ${database.where}: ${causeOf(error)}. Check DATABASE_URL, that the server is running, ` +
        "and that the user may create schemas in that database.",
    );
  } finally {
    // Ending the session frees the lock.
    client?.release(true);
    await database.drain(pool);
  }
}

async function formatOf(client: pg.PoolClient): Promise<number> {
  const { rows } = await client.query("SELECT to_regclass('countersign.format') AS found");
  if (!rows[0].found) return 0;
  return (await client.query("SELECT max(version) AS version FROM countersign.format")).rows[0].version;
}

async function requireUtf8(client: pg.PoolClient): Promise<void> {
  const [{ server_encoding: encoding }] = (await client.query("SHOW server_encoding")).rows;
  if (encoding === "UTF8") return;
  throw unavailable(
    `The database in DATABASE_URL has the encoding ${encoding}, which cannot hold every name. ` +
      "Create one with ENCODING 'UTF8'.",
  );
}
