import { createHmac } from "node:crypto";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { sign } from "../../src/triggers/signature.js";
import { nextTimes } from "../../src/triggers/times.js";
import { createVault } from "../../src/vault/vault.js";
import { as, BUNDLED_FLOWS, PEOPLE, scratch, testApp, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";
import { audited, decide, ended, ledger, perform, receiver, request } from "./support.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

describe("the bundled flows, with no directory and no settings", () => {
  const expense = (app, amount, more = {}, who = "employee") =>
    request(app, "expense", { amount, purpose: "lunch", ...more }, who);

  test("an expense passes under $100, and asks from $100 or in another currency", async () => {
    const { app } = await testApp();
    expect((await expense(app, 99.99)).reply).toBe("Recorded $99.99 for lunch in the reimbursements ledger.");
    expect(
      (await decide(app, await expense(app, 5, { currency: "EUR" }), "lead", { decision: "reject" })).status,
    ).toBe("rejected");
    const lowered = await decide(app, await expense(app, 100), "lead", { edits: { amount: 80 } });
    expect(lowered.reply).toBe(
      "Recorded $80.00 for lunch in the reimbursements ledger, lowered from $100.00.",
    );
    expect((await ledger(app, "reimbursements")).map((entry) => entry.amount)).toEqual([99.99, 80]);
  });

  test("small expenses over $500 in 7 days ask, even when sent at once", async () => {
    const desk = await testApp();
    const { app } = desk;
    await decide(app, await expense(app, 900), "lead");
    const runs = await Promise.all(Array.from({ length: 12 }, () => expense(app, 50)));
    expect(runs.filter((run) => run.status === "completed")).toHaveLength(10);
    const { ticketId } = runs.find((run) => run.status === "waiting");
    expect((await app.store.read.tickets.get(ticketId)).prompt).toContain("$500.00 came before this one");
    expect((await expense(app, 50, {}, "colleague")).status).toBe("completed");
    await desk.advance(7 * DAY + MINUTE);
    expect((await expense(app, 50)).status).toBe("completed");
  });

  const today = Date.now();
  const inDays = (days) => new Date(today + days * DAY).toISOString().slice(0, 10);

  test("time off in the past is taken and pointed out, and so is a year that looks mistyped", async () => {
    const { app } = await testApp();
    for (const [days, remark] of [
      [0, ""],
      [-3, "The first day is in the past."],
      [10 - 365, "Check the year: the first day was more than 60 days ago."],
      [10 + 365, "Check the year: the first day is more than a year away."],
    ]) {
      const leave = await request(app, "time_off", { start: inDays(days), days: 1 });
      expect((await app.store.read.tickets.get(leave.ticketId)).prompt ?? "").toBe(remark);
      expect((await decide(app, leave, "lead")).reply).toBe(
        `Recorded 1 day off from ${inDays(days)}. ${remark}`.trim(),
      );
    }
  });

  test("time off can be shortened, and a purchase needs two people", async () => {
    const { app } = await testApp();
    const leave = await request(app, "time_off", { start: inDays(30), days: 5 });
    const shortened = await decide(app, leave, "lead", { edits: { days: 3 } });
    expect(shortened.reply).toBe(`Recorded 3 days off from ${inDays(30)}, lowered from 5 days.`);

    const half = await decide(app, await request(app, "purchase", { item: "a desk", amount: 650 }), "lead");
    expect(await ledger(app, "purchases")).toEqual([]);
    expect((await decide(app, half, "cfo")).reply).toContain("buy a desk for up to $650.00");
  });

  test("without a webhook, a deployment says that nothing was deployed", async () => {
    const { app } = await testApp();
    const asked = await request(app, "deploy", { service: "billing", version: "v2", environment: "staging" });
    expect((await decide(app, asked, "lead")).reply).toContain("Nothing was deployed");
  });

  test("access is revoked by its timer, across a restart, or on cancellation, and only if it was granted", async () => {
    const desk = await testApp();
    const ask = (system) => request(desk.app, "temporary_access", { system, hours: 2 });
    const history = async () =>
      (await ledger(desk.app, "access")).map(({ action, system }) => `${action} ${system}`);
    await decide(desk.app, await ask("refused"), "lead", { decision: "reject" });
    await desk.app.engine.cancel((await ask("withdrawn")).runId, as("employee"));
    const timed = await decide(desk.app, await ask("timed"), "lead");
    const given = await decide(desk.app, await ask("given up"), "lead");
    await desk.app.engine.cancel(given.runId, as("employee"));
    await ended(desk.app, given.runId);
    expect(await history()).toEqual(["grant timed", "grant given up", "revoke given up"]);

    await desk.restart(() => desk.clock.move(2 * HOUR));
    expect((await ended(desk.app, timed.runId)).status).toBe("completed");
    expect((await history()).slice(3)).toEqual(["revoke timed"]);
  });

  test("they understand what employees type", async () => {
    const desk = await testService();
    const typed = [
      ["I spent $1,200.50 on flights", "expense", { amount: 1200.5, purpose: "flights", currency: "USD" }],
      ["reimburse me 40 € for a taxi", "expense", { amount: 40, purpose: "a taxi", currency: "EUR" }],
      ["I need 3 days off starting 5 July 2040", "time_off", { days: 3, start: "2040-07-05" }],
      ["Request 5 days off from 2040-07-05", "time_off", { days: 5, start: "2040-07-05" }],
      ["2 days off 5 July 2040 please", "time_off", { days: 2, start: "2040-07-05" }],
      ["can I take a day off on 6 July 2040", "time_off", { days: 1, start: "2040-07-06" }],
      ["can I buy a monitor for $300?", "purchase", { item: "a monitor", amount: 300 }],
      ["Deploy billing v2.4.1 to production", "deploy", { service: "billing", version: "v2.4.1" }],
      ["I need access to the wiki for 2 hours", "temporary_access", { system: "the wiki", hours: 2 }],
    ];
    for (const [message, flow, values] of typed) {
      const { body } = await desk.post("/chat", { session_id: message.replace(/\W/g, ""), message });
      expect(body, message).toMatchObject({ status: "pending_approval" });
      expect(await desk.app.store.read.tickets.get(body.ticket_id)).toMatchObject({ flow, values });
    }
  });
});

describe("the bundled flows in a company", () => {
  async function company(env = {}) {
    const FLOWS_DIR = scratch({ "people.yaml": PEOPLE });
    cpSync(BUNDLED_FLOWS, FLOWS_DIR, { recursive: true, force: false });
    return (await testApp({ env: { FLOWS_DIR, ...env } })).app;
  }

  test("finance is asked from $5,000, by the amount that the manager left", async () => {
    const app = await company();
    const ask = () => request(app, "expense", { amount: 5000, purpose: "a booth" });
    const second = await decide(app, await ask(), "lead");
    expect(second.steps.finance.status).toBe("waiting");
    expect((await decide(app, second, "controller")).status).toBe("completed");
    expect((await decide(app, await ask(), "lead", { edits: { amount: 4999 } })).steps.finance.status).toBe(
      "skipped",
    );
  });

  test("a deployment calls the company's webhook after the approval, and reports its failure", async () => {
    const hook = await receiver(({ body }, res) => res.writeHead(body.includes("broken") ? 500 : 204).end());
    const app = await company({
      HTTP_ALLOW_HOSTS: hook.host,
      COUNTERSIGN_SECRET_DEPLOY_WEBHOOK_URL: `${hook.url}/t0ken`,
    });
    const inputs = { service: "billing", version: "v2", environment: "production" };
    await expect(request(app, "deploy", { ...inputs, url: hook.url })).rejects.toThrow("url is not known");
    const asked = await request(app, "deploy", inputs);
    expect(hook.requests).toEqual([]);
    expect((await decide(app, asked, "lead")).reply).toContain("webhook accepted");
    expect(JSON.parse(hook.requests[0].body)).toMatchObject({
      ...inputs,
      requested_by: "employee",
      approved_by: "lead",
    });

    const failed = await decide(app, await request(app, "deploy", { ...inputs, version: "broken" }), "lead");
    expect(failed).toMatchObject({ status: "failed", error: { code: "http_error" } });
    expect(JSON.stringify(await app.engine.events(failed.runId))).not.toContain("t0ken");
    expect(await ledger(app, "deployments")).toHaveLength(1);
  });

  test("a grant that may have arrived is revoked, also after a retry, and a refused request calls nothing", async () => {
    const hook = await receiver((_, res) => (hook.requests.length === 1 ? res.destroy() : res.end()));
    const app = await company({
      HTTP_ALLOW_HOSTS: hook.host,
      COUNTERSIGN_SECRET_ACCESS_WEBHOOK_URL: hook.url,
    });
    const ask = () => request(app, "temporary_access", { system: "vpn", hours: 1 });
    const calls = () => hook.requests.map(({ body }) => JSON.parse(body).action);
    await decide(app, await ask(), "lead", { decision: "reject" });
    await app.engine.cancel((await ask()).runId, as("employee"));
    const { runId, status } = await decide(app, await ask(), "lead");
    expect([status, calls()]).toEqual(["failed", ["grant", "revoke"]]);

    await app.engine.signal(runId, { type: "retry" }, as("cfo"));
    await app.engine.settled(runId);
    await app.engine.cancel(runId, as("employee"));
    await ended(app, runId);
    expect(calls()).toEqual(["grant", "revoke", "grant", "revoke"]);
    expect(hook.requests[3].headers["idempotency-key"]).not.toBe(hook.requests[1].headers["idempotency-key"]);
  });
});

describe("the vault", () => {
  const admin = as("cfo", "cli");
  const vaultOf = (app, vaultKey) => createVault({ ...app, config: { ...app.config, vaultKey } });

  test("a secret reaches its effect, and neither the run, the audit log nor the disk", async () => {
    const echo = await receiver(({ headers }, res) => res.end(headers.authorization));
    const { app, env } = await testApp({
      files: {},
      env: { VAULT_KEY: "first", HTTP_ALLOW_HOSTS: echo.host },
    });
    await app.vault.set("TOKEN", "s3cret-value", admin);
    const call = () =>
      perform(app, "http.get", { url: echo.url, auth: { type: "bearer", token: "${{ secrets.TOKEN }}" } });
    expect((await call()).output.body).toMatch(/^Bearer (?!s3cret)/);
    expect(echo.requests[0].headers.authorization).toBe("Bearer s3cret-value");
    expect(await audited(app, "secret")).toMatchObject([{ person: "cfo", detail: { name: "TOKEN" } }]);
    for (const file of readdirSync(env.DATA_DIR).filter((name) => /\.db(-wal)?$/.test(name)))
      expect(readFileSync(join(env.DATA_DIR, file)).includes("s3cret-value")).toBe(false);

    await app.vault.delete("TOKEN", admin);
    expect((await call()).error.message).toContain("countersign secret set TOKEN");
  });

  test("rotation moves every secret to the new key or none, and a wrong key changes nothing", async () => {
    const { app } = await testApp({ files: {} });
    await expect(app.vault.set("A", "1", admin)).rejects.toMatchObject({ code: "vault_key_missing" });
    const vault = vaultOf(app, "first");
    await Promise.all([vault.set("A", "1", admin), vault.set("B", "2", admin)]);
    expect(await vault.rotate("second", admin)).toBe(2);
    expect(await vault.resolve(["A", "B"])).toEqual({ A: "1", B: "2" });
    const stale = vaultOf(app, "first");
    await expect(stale.resolve(["A"])).rejects.toMatchObject({ code: "vault_key_wrong" });
    await expect(stale.set("C", "3", admin)).rejects.toMatchObject({ code: "vault_key_wrong" });
    expect((await app.vault.list()).map(({ name }) => name)).toEqual(["A", "B"]);

    await app.store.transaction(async (tx) =>
      tx.records.put("secrets", "Copy", await tx.records.get("secrets", "A")),
    );
    await expect(vault.rotate("third", admin)).rejects.toThrow("Copy");
    expect(await vaultOf(app, "second").resolve(["B"])).toEqual({ B: "2" });
  });
});

describe("schedules", () => {
  const report = (triggers) => ({
    name: "report",
    inputs: { team: { type: "string", default: "all" } },
    triggers,
    steps: [
      {
        id: "note",
        action: "ledger.record",
        with: { ledger: "reports", entry: { team: "${{ inputs.team }}" } },
      },
    ],
  });

  /** A service whose clock stands at 08:00 UTC on a Monday, and moves only when told. */
  async function office(triggers) {
    let now = Date.parse("2040-01-02T08:00:00Z");
    const clock = { now: () => now, move: (ms) => (now += ms) };
    const desk = await testService({
      files: { "people.yaml": PEOPLE, "report.yaml": report(triggers) },
      clock,
    });
    const list = async () => (await desk.get("/api/schedules", "cfo")).body.schedules;
    const caughtUp = () =>
      expect.poll(async () => (await list()).some(({ next_times }) => next_times[0] <= now)).toBe(false);
    const teams = async () => (await ledger(desk.app, "reports")).map(({ team }) => team);
    return { desk, list, caughtUp, teams };
  }

  test("local times hold across changes of the clock, and none comes twice", () => {
    const times = (cron, from, count) =>
      nextTimes({ cron, timezone: "Europe/Berlin" }, Date.parse(from), count).map((ms) =>
        new Date(ms).toISOString().slice(5, 16),
      );
    expect(times("0 9 * * *", "2027-03-27T00:00Z", 2)).toEqual(["03-27T08:00", "03-28T07:00"]);
    expect(times("30 2 * * *", "2027-03-27T12:00Z", 2)).toEqual(["03-28T01:00", "03-29T00:30"]);
    expect(times("30 2 * * *", "2027-10-30T12:00Z", 2)).toEqual(["10-31T00:30", "11-01T01:30"]);
    expect(times("30 2 * * *", "2027-10-31T01:10Z", 1)).toEqual(["11-01T01:30"]);
  });

  test("a flow's schedule fires once as its requester, and follows its rule after downtime", async () => {
    const { desk, list, caughtUp, teams } = await office([
      { cron: "0 10 * * *", timezone: "Europe/Berlin", run_as: "employee", inputs: { team: "latest" } },
      { cron: "30 9 * * *", missed: "skip", run_as: "employee", inputs: { team: "skip" } },
    ]);
    await desk.advance(HOUR);
    await caughtUp();
    await desk.restart();
    await desk.advance(31 * MINUTE);
    await caughtUp();
    expect(await teams()).toEqual(["latest", "skip"]);
    expect((await desk.app.engine.view((await list())[0].last_run_id)).requester).toBe("employee");

    await desk.restart(() => desk.clock.move(3 * DAY + HOUR));
    await caughtUp();
    expect(await teams()).toEqual(["latest", "skip", "latest"]);
    expect((await list())[1].last_error).toContain("missed");
  });

  test("a flow's schedule can be paused but not edited, and follows its file", async () => {
    const { desk, list } = await office([{ cron: "0 9 * * *", run_as: "employee" }]);
    const change = (body) => desk.call("PATCH", "/api/schedules/report-1", body, "cfo");
    expect((await change({ cron: "* * * * *" })).body.code).toBe("schedule_in_file");
    expect((await change({ paused: true })).body.next_times).toEqual([]);
    writeFiles(desk.env.FLOWS_DIR, { "report.yaml": report([{ cron: "0 12 * * *", run_as: "employee" }]) });
    await expect.poll(list).toMatchObject([{ cron: "0 12 * * *", paused: true }]);
    const { FLOWS_DIR } = desk.env;
    await desk.restart(() => Object.assign(desk.env, { FLOWS_DIR: join(FLOWS_DIR, "absent") }));
    await desk.restart(() => Object.assign(desk.env, { FLOWS_DIR }));
    expect(await list()).toMatchObject([{ paused: true }]);
    await desk.restart(() => writeFiles(desk.env.FLOWS_DIR, { "report.yaml": report([]) }));
    expect(await list()).toEqual([]);
  });

  test("an admin creates, edits, pauses and deletes a schedule", async () => {
    const { desk, list, caughtUp, teams } = await office([]);
    const create = (body, who = "cfo") =>
      desk.post("/api/schedules", { flow: "report", cron: "0 9 * * *", ...body }, who);
    expect((await create({}, "employee")).status).toBe(403);
    const wrong = await create({ cron: "daily", timezone: "Mars", run_as: "nobody" });
    expect([wrong.status, Object.keys(wrong.body.fields).sort()]).toEqual([
      422,
      ["cron", "run_as", "timezone"],
    ]);
    expect((await create({ inputs: { team: 1 } })).body.fields).toHaveProperty("team");

    const { body: made } = await create({});
    expect(made.next_times[0]).toBe(Date.parse("2040-01-02T09:00Z"));
    const change = (body) => desk.call("PATCH", `/api/schedules/${made.id}`, body, "cfo");
    await change({ paused: true });
    await desk.advance(2 * DAY);
    await change({ paused: false, inputs: { team: "sales" } });
    await desk.advance(HOUR);
    await caughtUp();
    expect(await teams()).toEqual(["sales"]);

    await desk.app.flows.delete("report", as("cfo"));
    await desk.restart(() => desk.clock.move(DAY));
    await caughtUp();
    expect((await list())[0].last_error).toContain("report");
    await desk.call("DELETE", `/api/schedules/${made.id}`, undefined, "cfo");
    expect(await list()).toEqual([]);
    expect((await audited(desk.app, "schedule")).map(({ type }) => type.slice(9))).toEqual([
      "created",
      "changed",
      "changed",
      "deleted",
    ]);
  });
});

describe("webhooks", () => {
  const env = { COUNTERSIGN_SECRET_HOOK: "shared-secret" };
  const signature = (id, timestamp, body, secret = "shared-secret") =>
    `v1,${createHmac("sha256", secret).update(`${id}.${timestamp}.${body}`).digest("base64")}`;

  test("a whsec_ secret is read as base64", () => {
    const message = { id: "a", timestamp: "1", body: Buffer.from("{}") };
    expect(sign(`whsec_${btoa("shared-secret")}`, message)).toBe(signature("a", 1, "{}"));
  });

  test("a signed delivery starts one run, also through a tunnel, and no other starts any", async () => {
    const order = {
      name: "order",
      inputs: { n: { type: "number" } },
      triggers: [{ webhook: { secret: "HOOK" }, run_as: "shop" }],
      steps: [{ id: "gate", approval: null }],
    };
    const unready = {
      ...order,
      name: "unready",
      triggers: [{ webhook: { secret: "UNSET" }, run_as: "shop" }],
    };
    const desk = await testService({ files: { "order.yaml": order, "unready.yaml": unready }, env });
    function deliver({
      flow = "order",
      id = "evt_1",
      age = 0,
      body = { n: 1 },
      signed = body,
      secret = undefined,
    } = {}) {
      const timestamp = Math.floor((desk.clock.now() - age) / 1000);
      return desk.post(`/hooks/${flow}`, body, undefined, {
        "webhook-id": id,
        "webhook-timestamp": String(timestamp),
        "webhook-signature": `v1,old ${signature(id, timestamp, JSON.stringify(signed), secret)}`,
        "x-forwarded-for": "203.0.113.7",
      });
    }
    const first = await deliver();
    expect(first.status).toBe(202);
    expect((await deliver()).body.run_id).toBe(first.body.run_id);

    const refusals = [
      [await desk.post("/hooks/order", { n: 1 }), 401, "signature_missing"],
      [await deliver({ id: "b", secret: "guess" }), 401, "bad_signature"],
      [await deliver({ id: "c", body: { n: 9 }, signed: { n: 1 } }), 401, "bad_signature"],
      [await deliver({ id: "d", age: 10 * MINUTE }), 401, "stale_timestamp"],
      [await deliver({ id: "e", body: { n: "one" } }), 422, "invalid_inputs"],
      [await deliver({ flow: "other" }), 404, "unknown_webhook"],
      [await deliver({ flow: "unready" }), 503, "webhook_not_ready"],
    ];
    for (const [reply, status, code] of refusals)
      expect([reply.status, reply.body.code]).toEqual([status, code]);
    expect((await desk.app.store.read.runs.list({})).items).toMatchObject([
      { requester: "shop", status: "waiting" },
    ]);
  });

  test("a run's events arrive signed and in order, through an outage and a restart", async () => {
    let down = true;
    const hook = await receiver((_, res) => res.writeHead(down ? 503 : 200).end());
    const closed = await receiver();
    const webhooks = [
      { url: hook.url, secret: "HOOK" },
      { url: closed.url, secret: "HOOK", events: ["run_ended"] },
    ];
    const steps = [
      { id: "gate", approval: null },
      { id: "stop", action: "workflow.fail", with: { reason: "No." } },
    ];
    const files = { "watched.yaml": { name: "watched", webhooks, steps } };
    const desk = await testApp({ files, env: { ...env, HTTP_ALLOW_HOSTS: hook.host } });
    const run = await decide(desk.app, await request(desk.app, "watched"), "lead");
    await expect.poll(() => hook.requests.length).toBeGreaterThan(0);
    await desk.restart(() => {
      down = false;
      desk.clock.move(HOUR);
    });

    const events = () => [
      ...new Map(
        hook.requests.map(({ headers, body }) => [headers["webhook-id"], JSON.parse(body)]),
      ).values(),
    ];
    await expect
      .poll(events)
      .toMatchObject([
        { type: "run_started", data: { run_id: run.runId, requester: "employee" } },
        { type: "ticket_opened" },
        { type: "ticket_settled", data: { outcome: "approved", by: "lead" } },
        { type: "run_ended", data: { status: "failed" } },
      ]);
    expect(events().at(-1).data.error).toEqual({ code: "flow_failed", message: "No.", step: "stop" });
    for (const { headers, body } of hook.requests)
      expect(headers["webhook-signature"]).toBe(
        signature(headers["webhook-id"], headers["webhook-timestamp"], body),
      );
    await expect.poll(() => audited(desk.app, "webhook_failed")).toHaveLength(1);
    expect(closed.requests).toEqual([]);
  });
});
