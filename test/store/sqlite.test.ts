import { readFileSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { FORMAT } from "../../src/store/migrations.js";
import { databasePath } from "../../src/store/sqlite/file.js";
import { RetryLater } from "../../src/store/types.js";
import { add, place } from "./stores.js";

function change(path, pragma) {
  const db = new Database(path);
  try {
    return db.pragma(pragma, { simple: true });
  } finally {
    db.close();
  }
}

test("a second driver is refused until the first has closed", async () => {
  const home = await place("sqlite");
  const first = await home.open();
  await expect(home.open()).rejects.toMatchObject({ code: "store_in_use" });
  await first.close();
  await expect(home.open()).resolves.toMatchObject({ kind: "sqlite" });
});

test("transactions that wait together share one commit", async () => {
  const store = await (await place("sqlite")).open();
  const first = store.transaction((tx) => tx.records.put("c", "k", 1));
  const seen = store.transaction(async (tx) => [
    await tx.records.get("c", "k"),
    await store.read.records.get("c", "k"),
  ]);
  await first;
  expect(await seen).toEqual([1, undefined]);
});

test("an older file is migrated, and a newer one is left byte for byte as it was", async () => {
  const home = await place("sqlite");
  const path = databasePath(home.dataDir);
  change(path, "user_version = 0");
  await (await home.open()).close();
  expect(change(path, "user_version")).toBe(FORMAT);

  change(path, "journal_mode = DELETE");
  change(path, `user_version = ${FORMAT + 1}`);
  const before = readFileSync(path);
  await expect(home.open()).rejects.toMatchObject({ code: "newer_format" });
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("a file that is no database is refused and kept", async () => {
  const home = await place("sqlite");
  writeFileSync(databasePath(home.dataDir), "some notes ".repeat(20));
  await expect(home.open()).rejects.toThrow(/Cannot open .*countersign\.db.*restore a backup/);
  expect(readFileSync(databasePath(home.dataDir), "utf8")).toContain("some notes");
});

test("a clock that is set back does not put off a retry", async () => {
  const home = await place("sqlite");
  const store = await home.open();
  store.handle("job", async (_, { attempt }) => {
    if (attempt === 1) throw new RetryLater(3_600_000, "later");
  });
  await store.startJobs();
  await add(store, { kind: "job", runAt: 1, payload: null });
  await expect.poll(() => store.read.jobs.backlog()).toMatchObject([{ lastError: "later" }]);
  home.clock.move(-86_400_000);
  await expect.poll(() => store.read.jobs.backlog()).toEqual([]);
});
