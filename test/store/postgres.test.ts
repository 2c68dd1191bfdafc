// What only PostgreSQL's store does, with several of them in this process.
import { expect, test } from "vitest";
import { FORMAT } from "../../src/store/migrations.js";
import { scratchDatabase } from "../support/app.js";
import { query } from "../support/postgres.js";
import { add, deferred, place } from "./stores.js";

async function twoNodes() {
  const home = await place("postgres");
  return { home, a: await home.open(), b: await home.open() };
}

const put = (store, key) => store.transaction((tx) => tx.records.put("c", key, true));

test("nodes that start together migrate once, and a newer format is refused untouched", async () => {
  const home = await place("postgres", { databaseUrl: await scratchDatabase({ bare: true }) });
  const stores = await Promise.all([home.open(), home.open(), home.open()]);
  await Promise.all(stores.map((store, n) => put(store, `${n}`).then(store.close)));
  const sql = (text) => query(home.databaseUrl, text);
  expect(await sql("SELECT version FROM countersign.format")).toEqual([{ version: FORMAT }]);

  await sql(`INSERT INTO countersign.format VALUES (${FORMAT + 1}); DROP SCHEMA countersign_worker CASCADE`);
  await expect(home.open()).rejects.toMatchObject({ code: "newer_format" });
  expect(await sql("SELECT FROM pg_namespace WHERE nspname = 'countersign_worker'")).toEqual([]);
  expect(await sql("SELECT FROM countersign.records")).toHaveLength(3);
});

test("a wrong address is explained without its password", async () => {
  const good = new URL(await scratchDatabase());
  const wrong = {
    "password authentication failed": good.href.replace(good.password, "hunter2"),
    'database "missing" does not exist': new URL("missing", good).href,
    "not a valid address": good.href.replace(good.password, "hunter2/#"),
  };
  for (const [cause, databaseUrl] of Object.entries(wrong)) {
    const error = await (await place("postgres", { databaseUrl })).open().catch((thrown) => thrown);
    expect(error).toMatchObject({ status: 503, message: expect.stringContaining(cause) });
    expect(error.stack).not.toMatch(new RegExp(`hunter2|${good.password}`));
  }
});

test("a full database is a 503 that stores nothing, and ends when there is room", async () => {
  const home = await place("postgres", { databaseUrl: await scratchDatabase({ bare: true }) });
  const store = await home.open();
  await query(
    home.databaseUrl,
    `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$;
     CREATE TRIGGER no_room BEFORE INSERT ON countersign.audit EXECUTE FUNCTION no_room()`,
  );
  const request = () =>
    store.transaction(async (tx) => {
      await tx.records.put("c", "k", 1);
      tx.audit.append({ at: 1, type: "request", person: "employee", channel: "api" });
    });
  await expect(request()).rejects.toMatchObject({ status: 503, code: "store_unavailable" });
  expect(await store.read.records.get("c", "k")).toBeUndefined();
  await query(home.databaseUrl, "DROP FUNCTION no_room CASCADE");
  await request();
  expect(await store.read.records.get("c", "k")).toBe(1);
});

test("a job that works for hours keeps its lock", async () => {
  const home = await place("postgres");
  const store = await home.open();
  const [began, done] = [deferred(), deferred()];
  store.handle("long", async () => {
    began.resolve();
    await done;
  });
  await store.startJobs();
  await store.transaction((tx) => tx.jobs.add({ kind: "long", payload: {} }));
  await began;
  const jobs = "countersign_worker._private_jobs";
  await query(home.databaseUrl, `UPDATE ${jobs} SET locked_at = now() - interval '3 hours'`);
  await expect
    .poll(() => query(home.databaseUrl, `SELECT FROM ${jobs} WHERE locked_at > now() - interval '1 hour'`))
    .toHaveLength(1);
  done.resolve();
});

test("a deadlock is settled by running one side again", async () => {
  const { a, b } = await twoNodes();
  const held = { x: deferred(), y: deferred() };
  const committed = [];
  let tries = 0;
  const cross = (store, mine, theirs) =>
    store.transaction(async (tx) => {
      tries++;
      tx.afterCommit(() => committed.push(mine));
      await tx.lock(mine);
      held[mine].resolve();
      await held[theirs];
      await tx.lock(theirs);
    });
  await Promise.all([cross(a, "x", "y"), cross(b, "y", "x")]);
  expect(committed.sort()).toEqual(["x", "y"]);
  expect(tries).toBeGreaterThan(2);
});

test("notices of any size reach every node once, and again after a lost connection", async () => {
  const { home, a, b } = await twoNodes();
  const heard = { a: [], b: [] };
  a.listen("topic", (message) => heard.a.push(message));
  b.listen("topic", (message) => heard.b.push(message));
  const notify = (...messages) =>
    a.transaction(async (tx) => {
      for (const message of messages) tx.notify("topic", message);
    });
  const messages = ["same", "same", "🧾\0\n".repeat(9_000)];
  await notify(...messages);
  await expect.poll(() => heard).toEqual({ a: messages, b: messages });

  await query(
    home.databaseUrl,
    `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
     WHERE datname = current_database() AND pid <> pg_backend_pid()`,
  );
  await expect.poll(() => notify("back").then(() => heard.b)).toContain("back");
});

test("two nodes run each job once, and a lane in order", async () => {
  const { a, b } = await twoNodes();
  const ran = { lane: [], loose: [] };
  for (const store of [a, b]) {
    store.handle("job", async ([list, n]) => void ran[list].push(n));
    await store.startJobs();
  }
  const numbers = Array.from({ length: 40 }, (_, n) => n);
  for (const n of numbers) {
    await add(
      n % 2 ? a : b,
      { kind: "job", lane: "l", payload: ["lane", n] },
      { kind: "job", payload: ["loose", n] },
    );
  }
  await expect.poll(() => a.read.jobs.backlog()).toEqual([]);
  expect({ lane: ran.lane, loose: ran.loose.sort((x, y) => x - y) }).toEqual({
    lane: numbers,
    loose: numbers,
  });
});

test("a duty has one holder, and passes on when that one stops", async () => {
  const { a, b } = await twoNodes();
  const log = [];
  const lead = (store, name) =>
    store.lead("poll", async (signal) => {
      log.push(`${name} begins`);
      await new Promise((resolve) => signal.addEventListener("abort", resolve));
      log.push(`${name} ends`);
    });
  const first = lead(a, "a");
  await expect.poll(() => log).toEqual(["a begins"]);
  lead(b, "b");
  await put(b, "a round trip later");
  await first.stop();
  await expect.poll(() => log).toEqual(["a begins", "a ends", "b begins"]);
});

test("a node whose work was taken over commits none of it, and then joins again", async () => {
  const { home, a, b } = await twoNodes();
  const [begun, stale] = [deferred(), deferred()];
  a.handle("job", async (payload, { signal }) => {
    if (payload !== "first") return;
    begun.resolve();
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
    stale.resolve(await put(a, "stale").catch((error) => error));
  });
  await a.startJobs();
  await add(a, { kind: "job", lane: "l", payload: "first" }, { kind: "job", lane: "l", payload: "second" });
  await begun;

  await query(home.databaseUrl, "DELETE FROM countersign.nodes WHERE pools IS NOT NULL");
  expect(await stale).toMatchObject({ code: "store_unavailable" });
  expect(await b.read.records.get("c", "stale")).toBeUndefined();
  await expect.poll(() => put(a, "fresh").then(() => true)).toBe(true);
  await expect.poll(() => a.read.jobs.backlog()).toEqual([]);
});
