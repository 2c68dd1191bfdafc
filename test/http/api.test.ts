import { once } from "node:events";
import { createServer, request } from "node:http";
import { Ajv2020 } from "ajv/dist/2020.js";
import { parse } from "csv-parse/sync";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { CountersignError } from "../../src/errors.js";
import { publicRoute } from "../../src/http/route.js";
import { createHttpApp } from "../../src/http/server.js";
import { newId } from "../../src/ids.js";
import { sha256 } from "../../src/json.js";
import { client, testService } from "../support/service.js";
import { bearer, CLAIM, company, listen, raw } from "./company.js";

const MB = 1024 * 1024;
const HOUR = 3_600_000;
const EMPLOYEE = { "x-countersign-user": "employee" };

describe("a request", () => {
  test("is edited and approved, with the flow's own keys untouched all the way", async () => {
    const desk = await company();
    const run = await desk.claim({ costCentre: "R&D" });
    expect(run).toMatchObject({
      status: "waiting",
      ticket_ids: [run.ticket_id],
      steps: { lineManager: { status: "waiting" } },
    });
    const [ticket] = (await desk.get("/api/tickets?search=r%26d&flow=", "lead")).body.tickets;
    expect(ticket).toMatchObject({
      ticket_id: run.ticket_id,
      can_decide: true,
      values: { costCentre: "R&D" },
    });
    expect(ticket.card.form.editable).toEqual({ amount: "lower" });
    expect(ticket.card.notes).toContain("Waiting for you");
    expect((await desk.get("/api/tickets?search=other", "lead")).body).toEqual({ tickets: [], next: null });

    const decide = (...rest) => desk.decide(run.ticket_id, "lead", ...rest);
    const misspelt = await decide("approve", { edit: { amount: 150 } });
    expect(misspelt).toMatchObject({
      status: 422,
      body: { detail: expect.stringContaining('Did you mean "edits"') },
    });
    expect((await decide("edit", { edits: { amount: 900 } })).status).toBe(422);
    expect((await decide("edit", { edits: { amount: 150 } })).body.ticket).toMatchObject({
      revision: 1,
      original: { amount: 200 },
    });
    expect((await decide("approve", { revision: 0 })).body.code).toBe("stale_revision");
    expect((await decide("approve", { revision: 1 })).body.run).toMatchObject({
      status: "completed",
      outputs: { paidOut: 150 },
    });
    expect((await decide("reject", { revision: 1 })).status).toBe(409);
    expect((await desk.get("/api/ledgers/claims", "employee")).body.entries).toMatchObject([
      { amount: 150, costCentre: "R&D", run_id: run.run_id, entry: { amount: 150 } },
    ]);

    const again = (await desk.post(`/api/runs/${run.run_id}/rerun`, {}, "employee")).body;
    expect(again).toMatchObject({ status: "waiting", inputs: { amount: 200 } });
  });

  test("is followed through both stages by a long poll that names no user", async () => {
    const desk = await company();
    const { ticket_id: first } = await desk.claim({ amount: 6000 });
    const status = vi.spyOn(desk.app.approvals, "status");
    async function pollAcross(change) {
      status.mockClear();
      const poll = desk.get(`/status/${first}?wait=60`);
      await expect.poll(() => status.mock.settledResults).toMatchObject([{ type: "fulfilled" }]);
      return [await change(), await poll].map(({ body }) => body);
    }
    const [{ run }, moved] = await pollAcross(() => desk.decide(first, "lead"));
    expect(moved).toMatchObject({
      status: "pending",
      done: false,
      waiting_on: ["Finance Chief", "Controller"],
    });
    expect((await desk.get(`/api/tickets/${first}`, "employee")).body.stages).toMatchObject([
      { status: "approved" },
      { status: "open" },
    ]);
    const [, ended] = await pollAcross(() => desk.decide(run.ticket_id, "controller", "reject"));
    expect(ended.status).not.toBe("pending");
    await expect
      .poll(async () => (await desk.get(`/status/${first}`)).body)
      .toMatchObject({ outcome: "rejected", done: true });
    expect((await desk.get("/status/unknown")).status).toBe(404);
  });

  test("is made once under one Idempotency-Key, and lists are paged", async () => {
    const desk = await company();
    const start = (amount, key) =>
      desk.post("/api/runs", { flow: "claim", inputs: { amount } }, "employee", { "idempotency-key": key });
    const [a, b] = await Promise.all([start(200, "one"), start(200, "one")]);
    expect(b.body.run_id).toBe(a.body.run_id);
    expect((await start(300, "one")).status).toBe(409);
    const second = await start(5, "two");
    const page = (await desk.get("/api/runs?limit=1", "employee")).body;
    expect(page.runs).toMatchObject([
      {
        run_id: second.body.run_id,
        requester_name: "Example Employee",
        summary: expect.stringMatching(/^\$5\.00, USD/),
      },
    ]);
    expect((await desk.get(`/api/runs?limit=1&after=${page.next}`, "employee")).body).toMatchObject({
      runs: [{ run_id: a.body.run_id }],
      next: null,
    });
    expect((await desk.get("/api/runs?status=waiting", "cfo")).body.runs).toHaveLength(1);
  });

  test("that failed is retried and skipped by an admin, and one that waits takes a signal", async () => {
    const flow = {
      name: "shaky",
      steps: [
        { id: "go", wait: { signal: "go" } },
        { id: "read", action: "fs.read", with: { path: "absent.txt" } },
      ],
      outputs: { sent: "${{ steps.go.output.payload }}" },
    };
    const desk = await company({ files: { "shaky.yaml": flow } });
    const { run_id } = (await desk.post("/api/runs", { flow: "shaky" }, "employee")).body;
    const act = async (verb, body, who) =>
      (await desk.post(`/api/runs/${run_id}/${verb}?wait=30`, body, who)).body;
    expect((await act("signal", {}, "employee")).code).toBe("invalid_request");
    expect((await act("signal", { name: "go", payload: { myKey: 1 } }, "employee")).status).toBe("failed");
    expect((await act("retry", {}, "cfo")).status).toBe("failed");
    expect(await act("skip", {}, "cfo")).toMatchObject({
      status: "completed",
      outputs: { sent: { myKey: 1 } },
    });
  });
});

test("a stand-in gets the tickets through the last day away, in the company's time zone", async () => {
  const desk = await company({ env: { TIME_ZONE: "Asia/Tokyo" } });
  const { ticket_id } = await desk.claim();
  const day = new Date(Date.now() + 72 * HOUR).toISOString().slice(0, 10);
  const { body } = await desk.call("PUT", "/api/away", { stand_in: "colleague", until: day }, "lead");
  expect(body.away).toEqual({ person: "lead", stand_in: "colleague", until: Date.parse(`${day}T15:00:00Z`) });
  await expect
    .poll(async () => (await desk.get("/api/tickets", "colleague")).body.tickets)
    .toMatchObject([{ ticket_id }]);
  const forever = { stand_in: "colleague", until: "9999-12-31" };
  expect((await desk.call("PUT", "/api/away", forever, "controller")).status).toBeLessThan(500);
  await desk.call("DELETE", "/api/away", undefined, "lead");
  expect((await desk.decide(ticket_id, "colleague")).status).toBe(403);
});

test("who would be asked is shown without storing anything", async () => {
  const desk = await company();
  const preview = async (amount) =>
    (await desk.post("/api/flows/claim/preview", { inputs: { amount } }, "employee")).body;
  expect((await preview(5)).tickets).toEqual([]);
  expect((await preview(6000)).tickets).toMatchObject([
    { step: "lineManager", people: [{ id: "lead", name: "Team Lead" }], needed: 1 },
    { step: "finance", people: [{ id: "cfo" }, { id: "controller" }] },
  ]);
  expect((await desk.get("/api/runs", "cfo")).body.runs).toEqual([]);
});

test("an admin defines a flow, compares versions, rolls back, deletes and restores", async () => {
  const desk = await company();
  const source = CLAIM.replace("name: claim", "name: draft");
  const define = (body) => desk.post("/api/flows", body, "cfo");
  expect((await define({ source: source.replace("approval:", "aproval:") })).body.problems[0]).toMatchObject({
    line: expect.any(Number),
  });
  await define({ source });
  await define({ source: source.replace(">= 100", ">= 900"), overwrite: true });
  expect((await desk.get("/api/flows/draft/diff", "cfo")).body.diff).toMatch(/^-.*>= 100\n\+.*>= 900/m);
  expect((await desk.post("/api/flows/draft/rollback", { version: 1 }, "cfo")).body).toMatchObject({
    version: 3,
    source,
  });
  expect((await desk.get("/api/flows/draft/versions", "cfo")).body.versions[0]).toMatchObject({
    from: 1,
    by: "cfo",
    current: true,
  });
  expect((await desk.get("/api/flows/draft", "employee")).body).not.toHaveProperty("source");
  await desk.call("DELETE", "/api/flows/draft", undefined, "cfo");
  expect((await desk.get("/api/flows/draft", "employee")).status).toBe(404);
  await desk.post("/api/flows/draft/restore", {}, "cfo");
  expect((await desk.get("/api/flows?search=draft", "employee")).body.flows).toHaveLength(1);
});

test("a file reaches the approver as a download that cannot run, and only through its own run", async () => {
  const desk = await company();
  const upload = (body, type) =>
    raw(`${desk.url}/api/files?name=re%C3%A7u.svg`, {
      method: "POST",
      headers: { ...EMPLOYEE, "content-type": type },
      body,
    });
  const svg = "<svg onload='alert(1)'/>";
  const [sent, kept] = [
    (await upload(svg, "image/svg+xml")).body,
    (await upload(Buffer.alloc(10 * MB), "image/png")).body,
  ];
  expect(kept.size).toBe(10 * MB);
  const { run_id } = await desk.claim({}, "employee", { attachments: [sent.id] });
  const { body, headers } = await desk.get(`/api/files/${sent.id}?run_id=${run_id}`, "lead");
  expect([body, headers.get("content-type")]).toEqual([svg, "application/octet-stream"]);
  expect(headers.get("content-disposition")).toMatch(/^attachment/);
  expect(headers.get("content-security-policy")).toContain("sandbox");
  expect((await desk.get(`/api/files/${kept.id}?run_id=${run_id}`, "lead")).status).toBe(403);
  expect((await desk.claim({}, "colleague", { attachments: [sent.id] })).run_id).toBeUndefined();
});

test("exports open in a spreadsheet with formulas as text, and the audit export can be checked alone", async () => {
  const desk = await company();
  await desk.claim({ amount: -5, costCentre: '=HYPERLINK("x")' });
  await desk.claim({ amount: 7, costCentre: 'Café; "A",\nB' });
  await desk.claim({ amount: 9 }, "colleague");
  const latest = (await desk.get("/api/ledgers/claims?order=newest&limit=2", "cfo")).body;
  const rest = (await desk.get(`/api/ledgers/claims?order=newest&after=${latest.next}`, "cfo")).body;
  expect([...latest.entries, ...rest.entries].map(({ amount }) => amount)).toEqual([9, 7, -5]);
  const csv = await raw(`${desk.url}/api/ledgers/claims.csv`, { headers: EMPLOYEE });
  expect(csv.body).toMatch(/^\ufeffid,at,requester,run_id,amount,currency,costCentre\r\n/);
  expect(parse(csv.bytes, { bom: true, columns: true })).toMatchObject([
    { amount: "-5", costCentre: `'=HYPERLINK("x")` },
    { amount: "7", costCentre: 'Café; "A",\nB' },
  ]);

  await desk.decide((await desk.claim()).ticket_id, "@SUM(1)");
  const { head, entries } = (await desk.get("/api/audit?limit=1", "cfo")).body;
  expect(entries).toMatchObject([{ ...head, person: "@SUM(1)" }]);
  const table = parse((await desk.get("/api/audit.csv", "cfo")).body, { bom: true, columns: true });
  expect([table.length, table.at(-1).person]).toEqual([head.seq, "'@SUM(1)"]);
  const lines = (await desk.get("/api/audit.jsonl", "cfo")).body
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines.reduce((hash, { data }) => sha256(hash + data), "0".repeat(64))).toBe(head.hash);
  expect((await desk.get(`/api/audit/verify?head=${head.hash}`, "cfo")).body).toMatchObject({
    ok: true,
    entries: head.seq,
  });
  expect((await desk.get(`/api/audit/verify?head=${"f".repeat(64)}`, "cfo")).body.ok).toBe(false);
});

test("insight gives times and rates by flow and approver, and keeps currencies apart", async () => {
  const desk = await company();
  const now = Date.now();
  let hours = 0;
  desk.clock.now = () => now + hours * HOUR;
  const runs = [];
  for (const currency of ["USD", "EUR", "USD", "USD"])
    runs.push(await desk.claim({ amount: 100.1, currency }));
  for (const [i, decision] of ["approve", "approve", "reject"].entries()) {
    hours = [1, 2, 12][i];
    await desk.decide(runs[i].ticket_id, "lead", decision);
  }
  await desk.claim({ amount: 0.2, currency: "usd" });
  const { body } = await desk.get("/api/insight", "cfo");
  const figures = { decided: 3, approval_rate: 2 / 3, median_ms: 2 * HOUR, p90_ms: 10 * HOUR };
  expect(body).toMatchObject({
    by_flow: [{ flow: "claim", ...figures }],
    by_approver: [{ person: "lead", ...figures }],
    oldest_waiting: [{ ticket_id: runs[3].ticket_id, waiting_on: ["lead"] }],
  });
  expect(body.spend).toMatchObject([
    { currency: "EUR", total: 100.1 },
    { currency: "USD", total: 100.3, count: 2 },
  ]);
});

test("insight over many rows is worked out once in five minutes, and what waits is always current", async () => {
  const desk = await company();
  const spent = async (days = 30) => {
    const { body } = await desk.get(`/api/insight?since=${desk.clock.now() - days * 24 * HOUR}`, "cfo");
    return [body.spend.reduce((sum, { count }) => sum + count, 0), body.open_tickets];
  };
  const record = (count) =>
    desk.app.store.transaction(async (tx) => {
      const row = {
        ledger: "bulk",
        at: desk.clock.now(),
        requester: "employee",
        runId: "r",
        entry: { amount: 1 },
      };
      for (let i = 0; i < count; i++) await tx.ledgers.add({ id: newId("l"), ...row });
    });
  expect(await spent()).toEqual([0, 0]);
  await record(2_001);
  expect(await spent()).toEqual([2_001, 0]);
  await record(1);
  await desk.claim();
  expect([await spent(), await spent(7)]).toEqual([
    [2_001, 1],
    [2_002, 1],
  ]);
  await desk.advance(5 * 60_000);
  expect(await spent()).toEqual([2_002, 1]);
});

test("the caller is told of a model only where one will answer", async () => {
  const hasModel = async (env) => (await (await testService({ env })).get("/api/me")).body.model;
  expect(await hasModel({ OPENAI_API_KEY: "left-in-the-shell" })).toBe(false);
  expect(await hasModel({ GOOGLE_API_KEY: "never-used" })).toBe(true);
});

test("live updates show each person only their own runs, and resume after a drop", async () => {
  const desk = await company({ secure: true });
  const open = (id, headers = {}) => listen(desk.url, { ...bearer(desk.who(id)), ...headers });
  const [lead, colleague] = [await open("lead"), await open("colleague")];
  const first = await desk.claim();
  const own = await desk.claim({ amount: 1 }, "colleague");
  await expect.poll(colleague.runs).toContain(own.run_id);
  expect(colleague.runs()).not.toContain(first.run_id);
  await expect.poll(lead.runs).toContain(first.run_id);

  lead.close();
  const missed = await desk.claim();
  const resume = { "last-event-id": lead.events.at(-1).id };
  const resumed = await open("lead", resume);
  await expect.poll(resumed.runs).toContain(missed.run_id);
  expect(resumed.events[0]).toMatchObject({ event: "ready", data: { resumed: true } });
  expect(resumed.runs()).not.toContain(own.run_id);

  await desk.restart();
  expect(await resumed.ended).toBe("ended");
  const afresh = await open("lead", resume);
  await expect.poll(() => afresh.events[0]?.data).toEqual({ resumed: false });
});

describe("bad input", () => {
  test("gets a JSON error that names the cause", async () => {
    const desk = await company();
    const nested = (depth) =>
      `{"flow":"claim","inputs":{"amount":${"[".repeat(depth - 2)}${"]".repeat(depth - 2)}}}`;
    for (const [path, body, status, detail] of [
      ["/api/runs", '{"flow":', 400, /not valid JSON/],
      ["/api/runs", "[]", 422, /The body must be an object/],
      ["/api/runs", "", 422, /flow is required/],
      ["/api/runs", '{"flow":"clam"}', 404, /claim/],
      ["/api/runs", '{"flow":"claim"}', 422, /amount/],
      ["/api/runs", '{"flow":"claim","inputs":{"amount":1e999}}', 400, /too large/],
      ["/api/runs", nested(64), 422, /amount/],
      ["/api/runs", nested(65), 413, /limit of 64/],
      ["/api/runs", nested(400_000), 413, /limit of 64/],
      ["/api/tickets/none/decision", '{"decision":"maybe"}', 422, /decision must be one of: approve, reject/],
      ["/api/tickets/none/decision", '{"decision":"approve"}', 404, /Ticket not found/],
      ["/api/runs?limit=501", undefined, 422, /limit of 500/],
      ["/api/runs?since=soon", undefined, 422, /since must be/],
      ["/api/runs/%E0%A4%A", undefined, 400, /decode/],
      ["/api/runs/a%00", undefined, 400, /NUL/],
      ["/api/tickets/none/decision", undefined, 405, /takes POST/],
      ["/assets/..%2f..%2f..%2fpackage.json", undefined, 404, /no route/],
    ]) {
      const reply = await raw(desk.url + path, {
        method: body === undefined ? "GET" : "POST",
        headers: EMPLOYEE,
        body,
      });
      expect(reply, path).toMatchObject({
        status,
        body: { detail: expect.stringMatching(detail), code: expect.any(String) },
      });
      expect(reply.headers["content-security-policy"]).toContain("frame-ancestors 'none'");
    }
  });

  test("is taken at 1 MB, and far above is refused before it has all been sent", async () => {
    const desk = await company();
    const body = '{"flow":"claim","inputs":{"amount":1}}'.padEnd(MB);
    expect((await raw(`${desk.url}/api/runs`, { method: "POST", headers: EMPLOYEE, body })).status).toBe(200);
    for (const [path, headers, sent, limit] of [
      ["/api/runs", { "content-length": 5000 * MB }, 1, "1 MB"],
      ["/api/runs", { "transfer-encoding": "chunked" }, MB + 1, "1 MB"],
      ["/api/files", { "content-length": 10 * MB + 1 }, 1, "10 MB"],
    ]) {
      const endless = request(desk.url + path, { method: "POST", headers: { ...EMPLOYEE, ...headers } });
      endless.write(Buffer.alloc(sent, " "));
      const [response] = await once(endless, "response");
      expect([response.statusCode, (await response.toArray()).join("")]).toEqual([
        413,
        expect.stringContaining(limit),
      ]);
      endless.destroy();
    }
  });
});

describe("under strain", () => {
  test("a store that is down gives 503 and an unexpected fault gives no stack; both pass", async () => {
    const desk = await company();
    const down = new CountersignError("unavailable", "store_unavailable", "The database cannot be reached.");
    const faults = [vi.spyOn(desk.app.store, "transaction"), vi.spyOn(desk.app.store.read.audit, "head")];
    for (const fault of faults) fault.mockRejectedValue(down);
    const refused = await desk.post("/api/runs", { flow: "claim", inputs: { amount: 1 } }, "employee");
    expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "5"]);
    expect([(await desk.get("/readyz")).status, (await desk.get("/healthz")).status]).toEqual([503, 200]);
    faults[0].mockRejectedValue(new Error("password=hunter2"));
    expect(await desk.claim()).toEqual({
      code: "internal_error",
      detail: expect.not.stringContaining("hunter2"),
    });
    for (const fault of faults) fault.mockRestore();
    expect((await desk.get("/readyz")).status).toBe(200);
    expect((await desk.get("/api/runs", "cfo")).body.runs).toEqual([]);
  });

  test("requests past the capacity get 503, long polls do not use it up, and stopping answers them all", async () => {
    const desk = await company();
    const { ticket_id } = await desk.claim();
    let entered = 0;
    async function handle({ signal }) {
      entered++;
      await once(signal, "abort");
      return {};
    }
    const slow = publicRoute({ method: "GET", path: "/slow", summary: "Waits.", handle });
    const http = createHttpApp(desk.app, { routes: [slow], capacity: { requests: 2, held: 1, bytes: 100 } });
    const server = createServer(http.handler).listen(0, "127.0.0.1");
    onTestFinished(() => void server.close().closeAllConnections());
    await once(server, "listening");
    const { get, post } = client(() => `http://127.0.0.1:${server.address().port}`);

    expect((await post("/api/runs", { flow: "x".repeat(100) }, "employee")).body.code).toBe("overloaded");
    const polls = [get(`/status/${ticket_id}?wait=60`), get(`/status/${ticket_id}?wait=60`)];
    expect((await Promise.race(polls)).body.code).toBe("overloaded");
    const waiting = [get("/slow"), get("/slow")];
    await expect.poll(() => entered).toBe(2);
    expect((await get("/api/me")).body).toMatchObject({
      code: "overloaded",
      detail: expect.stringContaining("limit of 2"),
    });
    expect((await get("/healthz")).status).toBe(200);

    await http.close();
    expect((await Promise.all([...polls, ...waiting])).map(({ status }) => status).sort()).toEqual([
      200, 200, 200, 503,
    ]);
    expect((await get("/readyz")).body.code).toBe("shutting_down");
  });
});

test("/openapi.json describes every route with the schemas that validate", async () => {
  const desk = await company();
  const { body: document } = await desk.get("/openapi.json");
  expect(Object.values(document.paths).flatMap(Object.keys)).toHaveLength(desk.current.http.routes.length);
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const compile = ({ content }) =>
    ajv.compile({ ...content["application/json"].schema, components: document.components });
  for (const { requestBody } of Object.values(document.paths).flatMap(Object.values)) {
    if (requestBody?.content["application/json"]) compile(requestBody);
  }
  const decision = compile(document.paths["/api/tickets/{id}/decision"].post.requestBody);
  expect(
    [{ decision: "approve" }, { decision: "maybe" }, { decision: "approve", edit: {} }].map((body) =>
      decision(body),
    ),
  ).toEqual([true, false, false]);
  const run = compile(document.paths["/api/runs"].post.responses[200]);
  expect(run(await desk.claim()), JSON.stringify(run.errors)).toBe(true);
});
