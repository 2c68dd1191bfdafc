// What every store promises. Each test runs on both.
import { describe, expect, test } from "vitest";
import { chainHash, GENESIS } from "../../src/store/audit.js";
import { MOST_WAITING } from "../../src/store/outage.js";
import { allItems } from "../../src/store/paging.js";
import { RetryLater } from "../../src/store/types.js";
import { add, deferred, place, run, STORES, ticket } from "./stores.js";

const HOUR = 3_600_000;
const ODD = "nul \0, escape \x01\x01\x02, quote ' \" \\ ? $1, emoji 🧾";
const event = (type) => ({ at: 1, type, person: "lead", channel: "api" });
const ids = (page) => page.items.map((item) => item.id);

describe.each(STORES)("%s", (kind) => {
  const open = async () => (await place(kind)).open();

  describe("transactions", () => {
    test("one sees its own writes, which others see only after the commit, and after a restart", async () => {
      const home = await place(kind);
      const store = await home.open();
      await store.transaction(async (tx) => {
        await tx.records.put("c", "k", { n: 1 });
        expect(await tx.records.get("c", "k")).toEqual({ n: 1 });
        expect(await store.read.records.get("c", "k")).toBeUndefined();
      });
      await store.close();
      await expect(store.transaction(async () => {})).rejects.toMatchObject({ code: "closed" });
      expect(await (await home.open()).read.records.get("c", "k")).toEqual({ n: 1 });
    });

    test("one that fails leaves nothing behind, and spoils none of those beside it", async () => {
      const store = await open();
      const heard = [];
      store.listen("topic", (message) => heard.push(message));
      const attempt = (name, last = async (_tx) => {}) =>
        store.transaction(async (tx) => {
          await tx.records.put("c", name, 1);
          await tx.records.get("c", name);
          await tx.jobs.add({ kind: name, payload: null });
          tx.audit.append(event(name));
          tx.notify("topic", name);
          tx.afterCommit(() => heard.push(`after ${name}`));
          await last(tx);
        });
      await store.transaction((tx) => tx.streams.append("s", 0, ["first"]));
      const results = await Promise.allSettled([
        attempt("a"),
        attempt("thrown", () => Promise.reject(new Error("no"))),
        attempt("refused", (tx) => tx.streams.append("s", 0, ["stale"])),
        attempt("b"),
      ]);
      expect(results.map((r) => r.status)).toEqual(["fulfilled", "rejected", "rejected", "fulfilled"]);
      expect(heard.sort()).toEqual(["a", "after a", "after b", "b"]);
      expect((await store.read.records.list("c")).items.map((r) => r.key)).toEqual(["a", "b"]);
      expect((await store.read.jobs.backlog()).map((job) => job.kind)).toEqual(["a", "b"]);
      expect((await store.read.audit.head()).seq).toBe(2);
      expect(await store.read.streams.read("s")).toEqual(["first"]);
    });

    test("the database's own errors are told from others", async () => {
      const store = await open();
      await store.transaction((tx) => tx.runs.add(run("r1")));
      const verdicts = [];
      const twice = store.transaction(async (tx) => {
        verdicts.push(tx.failed(new Error("an action's")));
        try {
          await tx.runs.add(run("r1"));
          await tx.runs.get("r1");
        } catch (error) {
          verdicts.push(tx.failed(error));
          throw error;
        }
      });
      await expect(twice).rejects.toThrow(/unique/i);
      expect(verdicts).toEqual([false, true]);
    });

    test("a lock loses no update, even when all who wait also read outside their transaction", async () => {
      const store = await open();
      const count = () =>
        store.transaction(async (tx) => {
          await tx.lock("counter");
          await store.read.records.get("c", "other");
          await tx.records.put("c", "n", ((await tx.records.get("c", "n")) ?? 0) + 1);
          tx.audit.append(event("counted"));
        });
      await Promise.all(Array.from({ length: 60 }, count));
      expect(await store.read.records.get("c", "n")).toBe(60);
    });

    test("the audit chain is unbroken when many append at once", async () => {
      const store = await open();
      const append = (_, n) =>
        store.transaction(async (tx) => {
          tx.audit.append(event(`${n} ${ODD} \ud800`));
          tx.audit.append(event(`${n} again`));
        });
      await Promise.all(Array.from({ length: 40 }, append));
      const rows = await allItems((paging) => store.read.audit.list({ ...paging, limit: 7 }));
      expect(rows.map((row) => row.seq)).toEqual(Array.from({ length: 80 }, (_, n) => n + 1));
      for (const [n, row] of rows.entries())
        expect(row.hash).toBe(chainHash(rows[n - 1]?.hash ?? GENESIS, row.data));
      expect(await store.read.audit.head()).toEqual({ seq: 80, hash: rows[79].hash });
    });

    test("overload is refused at once, and what was taken on is stored", async () => {
      const store = await open();
      const all = Array.from({ length: MOST_WAITING + 100 }, () => store.transaction(async () => "done"));
      const results = await Promise.allSettled(all);
      expect(results.at(-1).reason).toMatchObject({ status: 503, code: "store_unavailable" });
      expect(results.slice(0, MOST_WAITING).every((result) => result.value === "done")).toBe(true);
    });
  });

  describe("tables", () => {
    test("any text and any bytes come back as they went in", async () => {
      const store = await open();
      const value = { text: `${ODD} \ud800`, big: Number.MAX_SAFE_INTEGER };
      const file = { id: "f", name: ODD, type: "image/png", size: 256, owner: "employee" };
      const bytes = Buffer.from(Array.from({ length: 256 }, (_, n) => n));
      const stored = ticket("t1", { values: value });
      await store.transaction(async (tx) => {
        await tx.records.put("c", ODD, value);
        await tx.streams.append(ODD, 0, [value]);
        await tx.expiring.set(ODD, ODD, HOUR);
        await tx.files.add({ ...file, bytes });
        await tx.tickets.add(stored);
      });
      expect((await store.read.records.list("c")).items).toEqual([{ key: ODD, value }]);
      expect(await store.read.streams.read(ODD)).toEqual([value]);
      expect(await store.read.expiring.get(ODD)).toBe(ODD);
      expect(await store.read.files.get("f")).toEqual({ ...file, bytes });
      expect(await store.read.tickets.get("t1")).toEqual(stored);
      expect(await store.read.runs.get("\0\ud800")).toBeUndefined();
    });

    test("keys sort by their bytes, in pages, either way and by prefix", async () => {
      const store = await open();
      const keys = ["B", "a", "a/1", "a/2", "a/é", "a0", "b"];
      await store.transaction(async (tx) => {
        for (const key of keys.toReversed()) await tx.records.put("c", key, key);
      });
      const list = async (filter) =>
        (await allItems((paging) => store.read.records.list("c", { ...paging, limit: 2, ...filter }))).map(
          (r) => r.key,
        );
      expect(await list({})).toEqual(keys);
      expect(await list({ backwards: true })).toEqual(keys.toReversed());
      expect(await list({ prefix: "a/" })).toEqual(["a/1", "a/2", "a/é"]);
      const remove = () => store.transaction((tx) => tx.records.remove("c", "a"));
      expect([await remove(), await remove()]).toEqual([true, false]);
    });

    test("a stream is read from any position", async () => {
      const store = await open();
      await store.transaction((tx) => tx.streams.append("s", 0, [0, 1, 2]));
      await store.transaction((tx) => tx.streams.append("s", 3, [3]));
      expect(await store.read.streams.read("s", 2)).toEqual([2, 3]);
      expect(await store.read.streams.read("s", 1e30)).toEqual([]);
      expect([await store.read.streams.length("s"), await store.read.streams.length("none")]).toEqual([4, 0]);
    });

    test("runs, tickets and ledgers are listed and filtered", async () => {
      const store = await open();
      const { runs, tickets, ledgers } = store.read;
      await store.transaction(async (tx) => {
        await tx.runs.add(run("r1"));
        await tx.runs.add(run("r2", { status: "completed", createdAt: 1_900_000_000_000 }));
        await tx.runs.add(run("r3", { rootId: "r1", parent: { runId: "r1", path: "child" } }));
        await tx.tickets.add(ticket("t1", { title: "100% Café" }));
        await tx.tickets.add(ticket("t2", { title: "1000 cups", waitingOn: ["*"] }));
        await tx.tickets.add(ticket("t3"));
        await tx.tickets.update(ticket("t3", { status: "approved", waitingOn: [] }), ["lead"]);
        await tx.ledgers.add({
          id: "l1",
          ledger: "pay",
          at: 5,
          requester: "employee",
          runId: "r1",
          entry: {},
        });
      });
      expect(ids(await runs.list({}))).toEqual(["r2", "r1"]);
      expect(ids(await runs.list({ status: "waiting", requester: "employee" }))).toEqual(["r1"]);
      expect(ids(await runs.list({ since: 1_800_000_000_000.5 }))).toEqual(["r2"]);
      expect(ids(await tickets.inbox("lead", false, {}))).toEqual(["t1"]);
      expect(ids(await tickets.inbox("lead", true, {}))).toEqual(["t1", "t2"]);
      expect(ids(await tickets.inbox("employee", true, {}))).toEqual([]);
      expect(ids(await tickets.list({ search: "0% CAFÉ" }))).toEqual(["t1"]);
      expect((await tickets.ofRoot("r1", 1)).map((t) => t.status)).toEqual(["approved"]);
      expect(await tickets.countOpen()).toBe(2);
      expect(await ledgers.names()).toEqual(["pay"]);
      expect(ids(await ledgers.list("pay", { since: 6 }))).toEqual([]);
    });

    test("a key is claimed once among many, until it expires", async () => {
      const home = await place(kind);
      const store = await home.open();
      const claim = () => store.transaction((tx) => tx.expiring.claim("update:1", HOUR));
      expect((await Promise.all(Array.from({ length: 20 }, claim))).filter(Boolean)).toHaveLength(1);
      home.clock.move(HOUR + 1);
      expect(await store.read.expiring.get("update:1")).toBeUndefined();
      expect(await claim()).toBe(true);
    });
  });

  describe("jobs", () => {
    const drained = (store) => expect.poll(() => store.read.jobs.backlog()).toEqual([]);

    test("a timer goes by the injected clock, and its key replaces or removes it", async () => {
      const home = await place(kind);
      home.clock.move(-24 * HOUR);
      const store = await home.open();
      const ran = [];
      store.handle("timer", async (payload) => void ran.push(payload));
      await store.startJobs();
      const timer = (key, payload, hours) => ({
        kind: "timer",
        key,
        payload,
        runAt: home.clock.now() + hours * HOUR,
      });
      await add(
        store,
        timer("a", ["old"], 1),
        timer("a", ["new"], 2),
        timer("b", "removed", 1),
        timer("c", "late", 9e9),
      );
      await store.transaction((tx) => tx.jobs.remove("b"));
      await add(store, { kind: "timer", payload: `${ODD} \ud800` });
      await drained(store);
      expect(ran.splice(0)).toEqual([`${ODD} \ud800`]);
      home.clock.move(48 * HOUR);
      await store.wake();
      await drained(store);
      expect(ran).toEqual([["new"]]);
    });

    test("a job that fails is never given up, and holds up its lane but no other", async () => {
      const home = await place(kind);
      const store = await home.open();
      const ran = [];
      store.handle("say", async (name, { attempt }) => {
        if (name === "a1" && attempt <= 30) throw new RetryLater(attempt === 30 ? HOUR : 0, `try ${attempt}`);
        ran.push(name);
      });
      await add(
        store,
        ...["a1", "b1", "a2", "b2", "a3", "b3"].map((name) => ({
          kind: "say",
          lane: name[0],
          payload: name,
        })),
      );
      await store.startJobs();
      await expect
        .poll(() => store.read.jobs.backlog())
        .toMatchObject([{ kind: "say", due: 3, lastError: "try 30" }]);
      expect(ran.splice(0)).toEqual(["b1", "b2", "b3"]);
      home.clock.move(HOUR);
      await store.wake();
      await expect.poll(() => ran).toEqual(["a1", "a2", "a3"]);
    });

    test("a job that is replaced while it runs is not tried again, and its replacement waits for it", async () => {
      const store = await open();
      const [log, go] = [[], deferred()];
      store.handle("card", async (name) => {
        log.push(name);
        if (name !== "old") return;
        await go;
        log.push("old failed");
        throw new RetryLater(0, "again");
      });
      await store.startJobs();
      await add(store, { kind: "card", key: "k", payload: "old" });
      await expect.poll(() => log).toEqual(["old"]);
      await add(store, { kind: "card", key: "k", payload: "new" }, { kind: "card", payload: "other" });
      await expect.poll(() => log).toEqual(["old", "other"]);
      go.resolve();
      await drained(store);
      expect(log).toEqual(["old", "other", "old failed", "new"]);
    });

    test("a kind that hangs keeps to its limit and blocks no other, and an unknown kind waits", async () => {
      const store = await open();
      const go = deferred();
      let [slow, quick] = [0, 0];
      const hang = () => {
        slow++;
        return go;
      };
      store.handle("slow", hang, { concurrency: 256 });
      store.handle("quick", async () => void quick++, { concurrency: 1 });
      await store.startJobs();
      const many = (kind, length) => Array.from({ length }, () => ({ kind, payload: null }));
      await add(store, ...many("unknown", 1), ...many("slow", 270));
      await expect.poll(() => slow).toBe(256);
      await add(store, ...many("quick", 20));
      await expect.poll(() => quick).toBe(20);
      expect(slow).toBe(256);
      go.resolve();
      await expect.poll(() => store.read.jobs.backlog()).toMatchObject([{ kind: "unknown", due: 1 }]);
      expect(slow).toBe(270);
    });

    test("stopping waits for the jobs in hand, and one that is cut off runs after a restart", async () => {
      const home = await place(kind);
      const store = await home.open();
      const [log, go] = [[], deferred()];
      store.handle("job", async (name, { signal }) => {
        log.push(name);
        if (name === "finishes") return go;
        await new Promise((_, reject) => signal.addEventListener("abort", reject));
      });
      await store.startJobs();
      await add(store, { kind: "job", payload: "finishes" }, { kind: "job", payload: "hangs" });
      await expect.poll(() => log).toHaveLength(2);
      const stopping = store.stopJobs(200);
      go.resolve();
      await stopping;
      await store.close();

      const again = await home.open();
      const ran = [];
      again.handle("job", async (name, { attempt }) => void ran.push([name, attempt]));
      await again.startJobs();
      await drained(again);
      expect(ran).toEqual([["hangs", 1]]);
    });

    test("a guest's job is run by the process that drives the store", async () => {
      const home = await place(kind);
      const store = await home.open();
      const ran = [];
      store.handle("job", async (name) => void ran.push(name));
      await store.startJobs();
      await add(await home.open({ guest: true }), { kind: "job", payload: "from a guest" });
      await expect.poll(() => ran).toEqual(["from a guest"]);
    });
  });
});
