import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, inject, onTestFinished, test } from "vitest";
import { FORMAT } from "../../src/store/migrations.js";
import { moveToPostgres } from "../../src/store/transfer.js";
import { fakeGemini } from "../fakes/gemini.js";
import { BOT, fakeTelegram } from "../fakes/telegram.js";
import { scratch, scratchDatabase } from "../support/app.js";
import { testService } from "../support/service.js";
import { BANK_PASSWORD, bank, CHAT_MESSAGE, clockFrom, FIXTURES, SETTINGS } from "./scene.js";

const HOUR = 3_600_000;
const STORED = readdirSync(FIXTURES).map((name) => ({
  name,
  ...JSON.parse(gunzipSync(readFileSync(join(FIXTURES, name))).toString()),
}));

/** This release, started ten minutes after the old one was killed, with Telegram as that one left it. */
async function upgradeFrom(fixture) {
  const clock = clockFrom(fixture.madeAt + HOUR / 6);
  const [telegram, gemini] = [await fakeTelegram({ clock }), await fakeGemini()];
  onTestFinished(() => Promise.all([telegram.close(), gemini.close()]));
  // Telegram delivers the old update again, and it must not start a second request.
  telegram.user(1001).says(CHAT_MESSAGE);
  for (const message of fixture.sent)
    telegram.chat(message.chat).messages[message.id - 1] = { ...message, from: BOT };

  const dataDir = scratch({ "countersign.db": Buffer.from(fixture.database, "base64") });
  const databaseUrl = inject("postgres") && (await scratchDatabase());
  if (databaseUrl) await moveToPostgres({ dataDir, databaseUrl });
  const where = { DATA_DIR: dataDir, DATABASE_URL: databaseUrl, PUBLIC_URL: "https://approvals.example.com" };
  const calls = [];
  const env = { ...SETTINGS, ...telegram.env, ...gemini.env, ...where };
  const desk = await testService({ clock, env, actions: [bank(calls)] });

  const by = (person) => ({ token: fixture.tokens[person] });
  const get = async (path) => (await desk.get(path, by("cfo"))).body;
  const view = (name) => get(`/api/runs/${fixture.runs[name]}`);
  async function ticketOf(name) {
    await expect.poll(() => view(name), { message: name }).toMatchObject({ ticket_id: expect.any(String) });
    return get(`/api/tickets/${(await view(name)).ticket_id}`);
  }
  return {
    ...{ desk, telegram, gemini, calls, by, get, view, ticketOf },
    async decide(name, person, decision) {
      const { ticket_id } = await ticketOf(name);
      const { status, body } = await desk.post(`/api/tickets/${ticket_id}/decision`, decision, by(person));
      return status === 200 ? "decided" : body.code;
    },
    ends: (name, outputs = undefined, status = "completed") =>
      expect.poll(() => view(name), { message: name }).toMatchObject({ status, ...(outputs && { outputs }) }),
  };
}

const answer = (value) => ({ decision: "answer", answer: value });

async function oldCardsWork({ telegram, gemini, get, ends }, fixture) {
  const card = await telegram.nextCard(1002, "travel");
  expect(await telegram.user(1002).taps(card, "Approve")).toBe("Approved.");
  await telegram.shows(card, "Approved by Team Lead");
  await telegram.nextMessage(1001, "Your request is approved. Recorded 200 for travel.");
  await expect
    .poll(() => get(`/status/${fixture.chatTicket}`))
    .toMatchObject({ status: "approved", done: true });
  // The fake refuses a response that does not match its call, or a call that has lost its signature.
  expect(gemini.requests).toHaveLength(1);
  expect(gemini.refusals).toEqual([]);

  expect(await telegram.user(1002).taps(await telegram.nextCard(1002, "unsent"), "Approve")).toBe(
    "Approved.",
  );
  await ends("unsent", { paid: 300 });
  await telegram.user(1001).taps(await telegram.nextCard(1001, "Where to?"), "Home");
  await ends("question", { place: "home" });
}

async function votesAndEditsAreKept({ telegram, decide, ticketOf, ends }) {
  const { revision } = await ticketOf("quorum");
  expect(await decide("quorum", "cfo", { decision: "approve", revision })).toBe("already_voted");
  await telegram.user(1004).taps(await telegram.nextCard(1004, "750"), "Approve");
  await ends("quorum", { asked: 900, granted: 750 });
}

async function ticketsAreAnswered({ desk, by, decide, ends }, fixture) {
  expect(await decide("confirmation", "employee", { decision: "approve", answer: { granted: 3 } })).toBe(
    "decided",
  );
  await ends("confirmation", { booked: { reference: "reserved before the upgrade", granted: 3 } });
  await decide("task", "lead", answer("SN-1"));
  await ends("task", { serial: "SN-1" });
  await decide("breakpoint", "cfo", { decision: "approve" });
  await ends("breakpoint", { total: 12 });
  await decide("child", "lead", { decision: "approve" });
  await ends("child", { paid: 400 });
  for (const colour of ["red", "white"]) await decide("loop", "employee", answer(colour));
  await ends("loop", { lines: ["oak desk", "red chair", "white lamp"] });
  const signal = { name: "delivered", payload: "P-7" };
  await desk.post(`/api/runs/${fixture.runs.signal}/signal`, signal, by("employee"));
  await ends("signal", { parcel: "P-7" });
}

async function nothingIsPaidUnasked({ calls, decide, ticketOf, ends }, { keys }) {
  expect(await ticketOf("inFlight")).toMatchObject({ kind: "recovery" });
  expect(calls).toEqual([]);
  for (const name of ["recovery", "inFlight"]) {
    await decide(name, "cfo", answer("retry"));
    await ends(name);
  }
  expect(calls.splice(0)).toEqual(
    ["recovery", "in flight"].map((reference) => ({ reference, key: keys[reference] })),
  );
}

async function timersFire({ desk, telegram, calls, view, ends }, { keys }) {
  for (const name of ["timer", "retry"]) expect((await view(name)).wake_at).toBeTruthy();
  await desk.advance(3 * HOUR);
  await ends("timer");
  await ends("retry");
  expect(calls).toEqual([{ reference: "retry", password: BANK_PASSWORD, key: keys.retry }]);
  await desk.advance(24 * HOUR);
  await telegram.nextCard(1003, "Unanswered");
  await desk.advance(7 * 24 * HOUR);
  await ends("unanswered", undefined, "expired");
}

async function theBooksAreWhole({ get, telegram }, fixture) {
  const { entries } = await get("/api/ledgers/paid");
  expect(entries.map(({ entry }) => entry.amount).sort()).toEqual([100, 200, 300, 400]);
  const { runs } = await get("/api/runs");
  expect(runs.filter(({ status }) => status !== "completed").map(({ run_id }) => run_id)).toEqual([
    fixture.runs.unanswered,
  ]);
  expect(await get("/api/audit/verify")).toMatchObject({ ok: true });
  expect(telegram.refused).toEqual([]);
}

test.for(STORED)("every run that waits in $name is finished by this release", async (fixture) => {
  const company = await upgradeFrom(fixture);
  const request = { flow: "expense", inputs: { amount: 100, purpose: "before" } };
  const again = await company.desk.post("/api/runs", request, company.by("employee"), {
    "idempotency-key": "once",
  });
  expect(again.body).toMatchObject({ run_id: fixture.runs.ended, status: "completed" });

  await oldCardsWork(company, fixture);
  await votesAndEditsAreKept(company);
  await ticketsAreAnswered(company, fixture);
  await nothingIsPaidUnasked(company, fixture);
  await timersFire(company, fixture);
  await theBooksAreWhole(company, fixture);
});

test("the present format has a fixture", () => {
  expect(
    STORED.map(({ format }) => format),
    "Run: npx tsx test/compat/make-fixture.ts",
  ).toContain(FORMAT);
});
