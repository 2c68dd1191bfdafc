import { readFileSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { verifyAudit } from "../../src/approvals/audit.js";
import { FORMAT } from "../../src/store/migrations.js";
import { databasePath } from "../../src/store/sqlite/file.js";
import { RetryLater } from "../../src/store/types.js";
import { add, place, run, ticket } from "./stores.js";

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

test("whichever of those that share a commit fail, the rest are stored as if they had been alone", async () => {
  const store = await (await place("sqlite")).open();
  const fates = fc.array(fc.constantFrom("commits", "fails early", "fails late"), {
    minLength: 1,
    maxLength: 12,
  });
  let round = 0;
  const property = fc.asyncProperty(fates, async (batch) => {
    const name = `round ${round++}`;
    const before = (await store.read.audit.head()).seq;
    await add(store, ...batch.map((_, i) => ({ kind: name, key: `${name} ${i}`, payload: i })));
    const one = (fate, i) =>
      store.transaction(async (tx) => {
        tx.audit.append({ at: 0, type: name, person: String(i), channel: "api" });
        if (fate === "fails early") throw new Error(fate);
        await tx.streams.append(name, await tx.streams.length(name), [i]);
        await tx.jobs.remove(`${name} ${i}`);
        if (fate === "fails late") throw new Error(fate);
      });
    const results = await Promise.allSettled(batch.map(one));

    const kept = [...batch.keys()].filter((i) => batch[i] === "commits");
    expect([...results.keys()].filter((i) => results[i].status === "fulfilled")).toEqual(kept);
    expect(await store.read.streams.read(name)).toEqual(kept);
    const { items } = await store.read.audit.list({ after: String(before) });
    expect(items.map(({ data }) => Number(JSON.parse(data).person))).toEqual(kept);
    const left = (await store.read.jobs.backlog()).find(({ kind }) => kind === name)?.due ?? 0;
    expect(left).toBe(batch.length - kept.length);
  });
  await fc.assert(property, { seed: 8, numRuns: 40 });
  expect(await verifyAudit(store.read)).toMatchObject({ ok: true });
});

test("writes that are held back for a shared commit are seen, and kept in order, as if made at once", async () => {
  const store = await (await place("sqlite")).open();
  const step = fc.record({ does: fc.constantFrom("changes", "changes", "gets", "lists"), n: fc.nat(24) });
  const busy = fc.record({ steps: fc.array(step, { maxLength: 4 }), fails: fc.nat(7).map((n) => n === 0) });
  const starts = fc
    .nat(20)
    .map((count) => Array.from({ length: count }, (_, n) => ({ steps: [{ does: "changes", n }] })));
  let round = 0;
  const property = fc.asyncProperty(starts, fc.array(busy, { maxLength: 20 }), async (first, then) => {
    const requester = `round ${round++}`;
    const idOf = (n) => `${requester} ${String(n).padStart(2)}`;
    // How often each run has been changed. Its ticket waits on somebody after an odd number.
    let versions = new Map();
    const waitingOn = (version) => (version % 2 ? [requester] : []);

    async function change(tx, id) {
      const before = versions.get(id) ?? 0;
      const version = before + 1;
      versions.set(id, version);
      const now = ticket(id, { requester, title: `${version}`, waitingOn: waitingOn(version) });
      await tx.streams.append(id, before, [version], true);
      await tx.runs[before ? "update" : "add"](run(id, { requester, version }));
      await (before ? tx.tickets.update(now, waitingOn(before)) : tx.tickets.add(now));
    }
    async function gets(reader, id) {
      const version = versions.get(id);
      expect((await reader.streams.read(id)).at(-1)).toBe(version);
      expect((await reader.runs.get(id))?.version).toBe(version);
      expect((await reader.tickets.get(id))?.title).toBe(version?.toString());
    }
    async function lists(reader) {
      const waiting = [...versions].filter(([, version]) => version % 2).map(([id]) => id);
      const { items } = await reader.tickets.inbox(requester, false, {});
      expect(items.map(({ id }) => id)).toEqual(waiting.sort());
    }

    const batch = [...first, ...then];
    const one = ({ steps, fails }) =>
      store.transaction(async (tx) => {
        const before = new Map(versions);
        for (const { does, n } of steps) await { changes: change, gets, lists }[does](tx, idOf(n));
        if (!fails) return "kept";
        versions = before;
        throw "undone";
      });
    const results = await Promise.all(batch.map((given) => one(given).catch((error) => error)));
    expect(results).toEqual(batch.map(({ fails }) => (fails ? "undone" : "kept")));
    for (const id of versions.keys()) await gets(store.read, id);
    await lists(store.read);
  });
  await fc.assert(property, { seed: 3, numRuns: 100 });
});

test.each([
  ["at the commit", async (_tx) => {}],
  ["in a later transaction that carries on", (tx) => tx.runs.get("new").catch(() => {})],
])("a held write that is refused %s acknowledges nothing, and from then on fails alone", async (_, later) => {
  const store = await (await place("sqlite")).open();
  await store.transaction((tx) => tx.runs.add(run("taken")));
  async function together() {
    const works = [(tx) => tx.runs.add(run("taken")), (tx) => tx.runs.add(run("new")), later];
    const results = await Promise.allSettled(works.map((work) => store.transaction(work)));
    return [...results.map(({ status }) => status), (await store.read.runs.get("new"))?.id];
  }
  expect(await together()).toEqual(["rejected", "rejected", "rejected", undefined]);
  expect(await together()).toEqual(["rejected", "fulfilled", "fulfilled", "new"]);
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
