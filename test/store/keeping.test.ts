// Backups, the move to PostgreSQL, and retention.
import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { storeAttachment } from "../../src/approvals/attachments.js";
import { verifyAudit } from "../../src/approvals/audit.js";
import { copiesOf, saveCopy } from "../../src/approvals/copies.js";
import { parseConfig } from "../../src/config.js";
import { allItems } from "../../src/store/paging.js";
import { databasePath } from "../../src/store/sqlite/file.js";
import { TABLES } from "../../src/store/tables.js";
import { backup, moveToPostgres, restore } from "../../src/store/transfer.js";
import { scratch, scratchDatabase } from "../support/app.js";
import { call, company, gate, HOUR, refusal } from "../support/engine.js";
import { query } from "../support/postgres.js";
import { add, place, STORES } from "./stores.js";

const DAY = 24 * HOUR;
const PAY = { name: "pay", steps: [gate("check", { timeout: "100d" }), call("send")] };
const IN_DOUBT = { title: expect.stringContaining('"send" may have happened') };

const on = async (kind, more = {}) => ({
  env: { DATABASE_URL: kind === "postgres" ? await scratchDatabase() : "", DATA_DIR: scratch(), ...more },
});
const attach = (desk) =>
  desk.app.store.transaction(async (tx) => {
    const file = { owner: "employee", name: "receipt.png", type: "image/png", bytes: Buffer.from([0, 255]) };
    return (await storeAttachment(tx, file)).id;
  });

describe.each(STORES)("%s", (kind) => {
  test("a backup made while serving is restored, and what was paid since is not paid again", async () => {
    const desk = await company(PAY, await on(kind));
    const receipt = await attach(desk);
    const done = await desk.decide(await desk.start(), "lead");
    const waiting = await desk.start({}, "employee", { attachments: [receipt] });
    const file = join(scratch(), "nightly", "backup.db");
    expect(await backup(parseConfig(desk.env), file)).toMatchObject({ runs: 2, tickets: 2, jobs: 2 });
    expect([readdirSync(join(file, "..")), statSync(file).mode & 0o777]).toEqual([["backup.db"], 0o600]);
    await desk.decide(waiting, "lead");

    const target = await on(kind);
    await restore(parseConfig(target.env), file);
    const again = await company(PAY, target);
    expect(await again.view(done)).toMatchObject({ status: "completed" });
    expect((await again.app.store.read.files.get(receipt)).bytes).toEqual(Buffer.from([0, 255]));
    const doubted = await again.decide(waiting, "lead");
    expect(await again.ticket(doubted)).toMatchObject(IN_DOUBT);
    expect(await again.answer(doubted, "lead", "done")).toMatchObject({ status: "completed" });
    expect(again.calls).toEqual([]);

    const fresh = await again.start();
    await again.restart();
    expect(await again.decide(fresh, "lead")).toMatchObject({ status: "completed" });
    expect(await verifyAudit(again.app.store.read)).toMatchObject({ ok: true });
  });

  test("a backup is one moment of a store that is being written", async () => {
    const home = await place(kind);
    const store = await home.open();
    let [n, writing] = [0, true];
    const write = () =>
      store.transaction(async (tx) => {
        await tx.streams.append("s", n, [n]);
        await tx.records.put("c", `${n}`, n);
        await tx.jobs.add({ kind: "job", lane: "l", payload: n++ });
      });
    while (n < 210) await write();
    const writer = (async () => {
      while (writing) await write();
    })();
    const copy = await place("sqlite");
    const { jobs } = await backup(home, databasePath(copy.dataDir)).finally(() => (writing = false));
    await writer;
    const { read } = await copy.open();
    expect(await allItems((paging) => read.records.list("c", paging))).toHaveLength(jobs);
    expect(await read.streams.read("s")).toEqual(Array.from({ length: jobs }, (_, item) => item));
  });

  test("retention deletes old ended requests whole, and nothing that is recent, open or on the books", async () => {
    const book = { id: "book", action: "ledger.record", with: { ledger: "paid", entry: { amount: 1 } } };
    const parent = { name: "parent", steps: [{ id: "inner", flow: "pay" }, book] };
    const desk = await company([parent, PAY], await on(kind, { RETENTION_DAYS: "30" }));
    const { store, agents } = desk.app;
    const [own, shared] = [await attach(desk), await attach(desk)];
    const old = await desk.start({}, "employee", { attachments: [own, shared], idempotencyKey: "once" });
    const open = await desk.start({}, "employee", { attachments: [shared] });
    const endsLater = await desk.start();
    const card = { ticketId: old.ticketId, slot: "chat", place: { channel: "telegram", chat: "1" } };
    await store.transaction((tx) => saveCopy(tx, card));
    await desk.decide(old, "lead");
    const talk = (session) =>
      agents.conversations.create({ owner: "employee", agent: agents.list()[0].name, session });
    await talk("old");
    const before = await allItems(store.read.runs.all);

    await desk.advance(20 * DAY);
    await desk.decide(endsLater, "lead");
    await talk("recent");
    const head = await store.read.audit.head();
    await desk.advance(11 * DAY);
    await expect.poll(() => store.read.jobs.backlog()).toEqual([]);

    expect(await allItems(store.read.runs.all)).toMatchObject(before.slice(2).map(({ id }) => ({ id })));
    for (const { id } of before.slice(0, 2)) expect(await store.read.streams.length(id)).toBe(0);
    expect(await store.read.tickets.get(old.ticketId)).toBeUndefined();
    expect(await copiesOf(store.read, old.ticketId)).toEqual([]);
    expect(await allItems(store.read.files.ids)).toEqual([shared]);
    expect((await store.read.records.list("run_keys")).items).toEqual([]);
    expect(await agents.conversations.list("employee")).toMatchObject([{ session: "recent" }]);
    expect((await store.read.ledgers.list("paid", {})).items).toHaveLength(2);
    expect(await store.read.audit.head()).toEqual(head);
    expect(await verifyAudit(store.read)).toMatchObject({ ok: true });
    expect(await desk.decide(open, "lead")).toMatchObject({ status: "completed" });
  });
});

test("a backup that is simply copied over a crashed service's database counts as restored", async () => {
  const desk = await company(PAY, await on("sqlite"));
  const waiting = await desk.start();
  const file = join(scratch(), "backup.db");
  await backup(parseConfig(desk.env), file);
  await desk.decide(waiting, "lead");
  const path = databasePath(desk.env.DATA_DIR);
  const log = readFileSync(`${path}-wal`);
  await desk.restart(() => {
    writeFileSync(`${path}-wal`, log);
    copyFileSync(file, path);
  });
  expect(await desk.ticket(await desk.decide(waiting, "lead"))).toMatchObject(IN_DOUBT);
  expect(desk.names()).toEqual(["send"]);
});

test("waiting runs and their timers move to PostgreSQL, and the file left behind pays nobody again", async () => {
  const desk = await company(PAY, await on("sqlite"));
  const [approved, expires] = [await desk.start(), await desk.start()];
  const DATABASE_URL = await scratchDatabase();
  const move = () => moveToPostgres(parseConfig({ ...desk.env, DATABASE_URL }));
  await expect(move()).rejects.toEqual(refusal(409, "store_in_use"));
  await desk.restart(async () => {
    expect(await move()).toMatchObject({ runs: 2, tickets: 2 });
    await expect(move()).rejects.toEqual(refusal(409, "target_not_empty"));
    desk.env.DATABASE_URL = DATABASE_URL;
  });
  expect(await desk.decide(approved, "lead")).toMatchObject({ status: "completed" });
  await desk.advance(101 * DAY);
  await desk.reaches(expires, "expired");
  expect(await verifyAudit(desk.app.store.read)).toMatchObject({ ok: true });

  await desk.restart(() => {
    desk.env.DATABASE_URL = "";
    desk.clock.move(-101 * DAY);
  });
  expect(await desk.ticket(await desk.decide(approved, "lead"))).toMatchObject(IN_DOUBT);
  expect(desk.names()).toEqual(["send"]);
});

test("every table is copied, and a lane keeps its order through both stores", async () => {
  const from = await place("sqlite");
  const source = await from.open();
  await add(source, ...["a\0", "b", "c"].map((payload) => ({ kind: "job", lane: "l", payload })));
  await source.close();
  const middle = await place("postgres", { dataDir: from.dataDir });
  await moveToPostgres(middle);
  const to = await place("sqlite");
  await backup(middle, databasePath(to.dataDir));
  const [store, ran] = [await to.open(), []];
  store.handle("job", async (payload) => void ran.push(payload));
  await store.startJobs();
  await expect.poll(() => ran).toEqual(["a\0", "b", "c"]);

  const tables = await query(
    middle.databaseUrl,
    "SELECT tablename FROM pg_tables WHERE schemaname = 'countersign'",
  );
  expect(tables.map((row) => row.tablename).sort()).toEqual(
    [...Object.keys(TABLES), "format", "job_order", "nodes"].sort(),
  );
});

test("mistakes are named, and change nothing", async () => {
  const home = await place("sqlite");
  const folder = scratch({ "notes.db": "some notes ".repeat(20), "empty.db": "" });
  const at = (name) => join(folder, name);
  await expect(backup(home, at("good.db"))).rejects.toEqual(refusal(404, "no_data"));
  const store = await home.open();
  await store.transaction((tx) => tx.records.put("c", "k", "x".repeat(50_000)));
  await backup(home, at("good.db"));
  await expect(backup(home, at("good.db"))).rejects.toEqual(refusal(409, "file_exists"));
  await expect(backup(home, at("notes.db/inside.db"))).rejects.toEqual(refusal(422, "cannot_write"));
  await expect(moveToPostgres(home)).rejects.toEqual(refusal(422, "no_database_url"));
  await expect(restore(home, at("good.db"))).rejects.toEqual(refusal(409, "store_in_use"));
  await store.close();
  await expect(restore(home, at("good.db"))).rejects.toEqual(refusal(409, "target_not_empty"));

  writeFileSync(at("cut.db"), readFileSync(at("good.db")).subarray(0, -20_000));
  const empty = await place("sqlite");
  for (const name of ["notes.db", "empty.db", "cut.db", "missing.db", "."]) {
    await expect(restore(empty, at(name))).rejects.toEqual(refusal(422, "not_a_backup"));
  }
  expect([readdirSync(empty.dataDir), readdirSync(folder).length]).toEqual([[], 4]);
});
