// The limit: bare SQLite doing two synced commits a trip, shared among the trips that are waiting.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";

export function open({ folder }) {
  mkdirSync(join(folder, "data"));
  const db = new Database(join(folder, "data", "limit.db"));
  db.pragma("journal_mode = WAL");
  db.pragma("synchronous = FULL");
  db.exec("CREATE TABLE runs (id INTEGER PRIMARY KEY, value INTEGER)");
  const start = db.prepare("INSERT INTO runs VALUES (?, ? + 1)");
  const finish = db.prepare("UPDATE runs SET value = value * 2 WHERE id = ? RETURNING value").pluck();

  let waiting = [];
  const all = db.transaction((batch) => batch.map(({ work }) => work()));
  const flush = () => {
    const batch = waiting;
    waiting = [];
    for (const [i, result] of all(batch).entries()) batch[i].resolve(result);
  };
  const commit = (work) =>
    new Promise((resolve) => {
      if (waiting.push({ work, resolve }) === 1) setImmediate(flush);
    });

  return {
    async trip(n) {
      await commit(() => start.run(n, n));
      return commit(() => finish.get(n));
    },
    close: () => db.close(),
  };
}
