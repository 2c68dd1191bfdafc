import { CountersignError } from "../errors.js";

/** What the two databases spell differently. */
export interface Dialect {
  /** Text that sorts by its bytes. */
  key: string;
  bytes: string;
  /** A primary key that holds a whole number. */
  serial: string;
  /** Follows a table whose rows are little more than their key. */
  keyOnly: string;
}

/** Entry n takes format n to format n + 1. A released entry is never changed: add one. */
const MIGRATIONS: ((dialect: Dialect) => string)[] = [
  ({ key, bytes, serial, keyOnly }) => `
    CREATE TABLE definitions (hash ${key} PRIMARY KEY, data TEXT NOT NULL);
    CREATE TABLE runs (
      id ${key} PRIMARY KEY, requester ${key} NOT NULL, flow TEXT NOT NULL, status TEXT NOT NULL,
      child INTEGER NOT NULL, created_at BIGINT NOT NULL, data TEXT NOT NULL);
    CREATE INDEX runs_by_requester ON runs (requester, id);
    CREATE INDEX runs_by_status ON runs (status, id) WHERE status <> 'completed';
    CREATE TABLE streams (
      stream ${key} NOT NULL, start INTEGER NOT NULL, size INTEGER NOT NULL, data TEXT NOT NULL,
      PRIMARY KEY (stream, start));
    CREATE TABLE tickets (
      id ${key} PRIMARY KEY, root_id ${key} NOT NULL, requester ${key} NOT NULL, flow TEXT NOT NULL,
      kind TEXT NOT NULL, status TEXT NOT NULL, created_at BIGINT NOT NULL, search TEXT NOT NULL,
      data TEXT NOT NULL);
    CREATE INDEX tickets_by_root ON tickets (root_id, id);
    CREATE INDEX tickets_open ON tickets (id) WHERE status = 'open';
    CREATE TABLE waiting (
      person ${key} NOT NULL, ticket_id ${key} NOT NULL, PRIMARY KEY (person, ticket_id)) ${keyOnly};
    CREATE TABLE ledger_entries (
      id ${key} NOT NULL, ledger ${key} NOT NULL, requester ${key} NOT NULL, at BIGINT NOT NULL,
      data TEXT NOT NULL, PRIMARY KEY (ledger, id));
    CREATE INDEX ledger_by_requester ON ledger_entries (ledger, requester, id);
    CREATE TABLE audit (seq ${serial}, data TEXT NOT NULL, hash TEXT NOT NULL);
    CREATE TABLE records (
      collection ${key} NOT NULL, key ${key} NOT NULL, data TEXT NOT NULL, PRIMARY KEY (collection, key));
    CREATE TABLE files (id ${key} PRIMARY KEY, data TEXT NOT NULL, bytes ${bytes} NOT NULL);
    CREATE TABLE expiring (key ${key} PRIMARY KEY, value TEXT NOT NULL, expires_at BIGINT NOT NULL);
    CREATE INDEX expiring_by_time ON expiring (expires_at);
  `,
];

export const FORMAT = MIGRATIONS.length;

/** The statements that take a database from `format` to this release's. */
export function migrationsFrom(format: number, dialect: Dialect, where: string): string[] {
  if (format > FORMAT) {
    throw new CountersignError(
      "conflict",
      "newer_format",
      `${where} has storage format ${format}, and this release reads up to ${FORMAT}. ` +
        "Nothing was changed. Upgrade Countersign, or restore a backup made by this release.",
    );
  }
  return MIGRATIONS.slice(format).map((migration) => migration(dialect));
}
