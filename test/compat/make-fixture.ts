// Stores this release's database, with a run waiting in every kind of pause, for later releases to finish.
//   npx tsx test/compat/make-fixture.ts
import assert from "node:assert/strict";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import Database from "better-sqlite3";
import { parseConfig } from "../../src/config.js";
import { serve } from "../../src/serve.js";
import { FORMAT } from "../../src/store/migrations.js";
import { databasePath } from "../../src/store/sqlite/file.js";
import { fakeGemini } from "../fakes/gemini.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { BANK_PASSWORD, bank, CHAT_MESSAGE, clockFrom, FIXTURES, SETTINGS } from "./scene.js";

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
const file = join(FIXTURES, `${version}.json.gz`);
assert.ok(
  !existsSync(file),
  `${file} exists, and a released fixture is never made again. Raise the version.`,
);

const clock = clockFrom(Date.parse("2026-01-05T09:00:00Z"));
const [telegram, gemini] = [await fakeTelegram({ clock }), await fakeGemini()];
const dataDir = mkdtempSync(join(tmpdir(), "countersign-fixture-"));
const calls = [];
const behave = (reference) =>
  reference === "in flight" ? new Promise(() => {}) : Promise.reject(new Error("The bank is closed."));
const env = { ...SETTINGS, ...telegram.env, ...gemini.env, DATA_DIR: dataDir, PORT: "0", LOG_LEVEL: "error" };
const { app, url } = await serve(parseConfig(env), { clock, actions: [bank(calls, behave)] });
process.env.COMPAT_REFERENCE = "reserved before the upgrade";

const as = (id) => ({ id, channel: "api" });
const begin = (flow, inputs = {}, more = {}) =>
  app.engine.start({ flow, inputs, actor: as("employee"), ...more });
const start = async (...request) => app.engine.settled(await begin(...request));
const decide = async (run, who, decision) =>
  app.engine.settled((await app.approvals.decide(run.ticketId, decision, as(who))).run);

async function asAdmin(path, body) {
  const headers = { "content-type": "application/json", "x-countersign-user": "cfo" };
  const response = await fetch(url + path, { method: "POST", headers, body: JSON.stringify(body) });
  assert.ok(response.ok, `${path}: ${response.status}`);
  return response.json();
}

async function until(look) {
  for (let tries = 0; !(await look()); tries++) {
    assert.ok(tries < 600, `Waited in vain for ${look}`);
    await sleep(100);
  }
}

// First, so that the test can deliver this update again under the same id.
telegram.user(1001).says(CHAT_MESSAGE);
const [, chatTicket] = (await telegram.nextMessage(1001, "Your ticket is")).text.match(/is (\S+)\.$/);

const tokens = {};
for (const person of ["employee", "lead", "cfo", "controller"])
  tokens[person] = (await asAdmin("/api/tokens", { person })).token;
await app.vault.set("BANK", BANK_PASSWORD, as("cfo"));

const runs = {};
const small = { amount: 100, purpose: "before" };
runs.ended = await decide(await start("expense", small, { idempotencyKey: "once" }), "lead", {
  decision: "approve",
});
runs.quorum = await decide(await start("quorum", { amount: 900 }), "cfo", {
  decision: "approve",
  edits: { amount: 750 },
});
runs.loop = await decide(await start("loop"), "employee", { decision: "answer", answer: "oak" });
for (const flow of [
  "unanswered",
  "confirmation",
  "question",
  "task",
  "breakpoint",
  "timer",
  "signal",
  "child",
])
  runs[flow] = await start(flow);
runs.retry = await begin("retry");
await until(async () => (await app.engine.view(runs.retry.runId)).wakeAt);
runs.recovery = await start("payment", { reference: "recovery" });
await until(async () => (await app.store.read.jobs.backlog()).length === 0);

telegram.fail("sendMessage", 502, { times: Infinity });
runs.unsent = await start("expense", { amount: 300, purpose: "unsent" });
await until(async () => (await app.outbox.undelivered()).length > 0);
runs.inFlight = await begin("payment", { reference: "in flight" });
await until(() => calls.some(({ reference }) => reference === "in flight"));

// Taken from under the running service, so it is what `kill -9` would leave.
const copy = join(dataDir, "copy.db");
new Database(databasePath(dataDir)).prepare("VACUUM INTO ?").run(copy);
const fixture = {
  format: FORMAT,
  madeAt: clock.now(),
  runs: Object.fromEntries(Object.entries(runs).map(([name, { runId }]) => [name, runId])),
  chatTicket,
  tokens,
  keys: Object.fromEntries(calls.map(({ reference, key }) => [reference, key])),
  sent: telegram.sent.map(({ replyTo: _, ...message }) => message),
  database: readFileSync(copy).toString("base64"),
};
writeFileSync(file, gzipSync(JSON.stringify(fixture), { level: 9 }));
rmSync(dataDir, { recursive: true });
console.log(`Wrote ${file}.`);
// The payment in flight never returns.
process.exit(0);
