import { expect, test } from "vitest";
import { storeAttachment } from "../../src/approvals/attachments.js";
import { as } from "../support/app.js";
import { CLAIM, company } from "./company.js";

const CALLERS = {
  stranger: undefined,
  colleague: "colleague",
  requester: "employee",
  approver: "lead",
  admin: "cfo",
};

// The status that each of those gets, in that order.
const ANYBODY = [200, 200, 200, 200, 200];
const LISTED = [401, 200, 200, 200, 200];
const INVOLVED = [401, 403, 200, 200, 200];
const OWNER = [401, 403, 200, 403, 200];
const ONLY_REQUESTER = [401, 403, 200, 403, 403];
const ADMIN = [401, 403, 403, 403, 200];
const OPERATOR = [401, 403, 403, 403, 403];

/** In the requester's inputs, file and chat. It must never reach a stranger or a colleague. */
const PRIVATE = "private-to-the-request";
const BROKEN = { name: "broken", steps: [{ id: "read", action: "fs.read", with: { path: "absent.txt" } }] };
const SESSIONS = "/apps/:app/users/:user/sessions";

const turn = ({ session }) => ({
  appName: "assistant",
  userId: "employee",
  sessionId: session,
  newMessage: { role: "user", parts: [{ text: "hello" }] },
});

/**
 * Every route needs a row. `needs` names the fixtures below, which are made afresh for each caller.
 * Each fills the path parameter of its name, and the first also fills `:id`.
 */
const TABLE = {
  "GET /healthz": [ANYBODY],
  "GET /readyz": [ANYBODY],
  "GET /openapi.json": [ANYBODY],
  "GET /metrics": [ADMIN],
  "GET /api/health": [ADMIN],
  "GET /api/secrets": [ADMIN],
  "POST /api/secrets": [OPERATOR],
  "DELETE /api/secrets/:name": [OPERATOR, { needs: "flow" }],
  "PUT /api/vault-key": [OPERATOR],
  "GET /api/insight": [ADMIN],
  "GET /api/events": [LISTED],

  "GET /api/me": [LISTED],
  "POST /api/sign-in": [[401, 401, 401, 401, 401], { body: { code: "link_guess" } }],
  "POST /api/sign-out": [LISTED],
  "GET /api/away": [LISTED],
  "PUT /api/away": [LISTED, { body: ({ now }) => ({ stand_in: "controller", until: now + 3_600_000 }) }],
  "DELETE /api/away": [LISTED],

  "GET /api/people": [LISTED],
  "POST /api/people/:id/link-code": [OWNER, { needs: "person" }],
  "POST /api/people/:id/sign-in-link": [OWNER, { needs: "person" }],
  "DELETE /api/people/:id/links/:channel": [[401, 403, 409, 403, 409], { needs: "person channel" }],
  "GET /api/tokens": [LISTED],
  "POST /api/tokens": [OWNER, { body: { person: "employee", label: PRIVATE } }],
  "DELETE /api/tokens/:id": [[401, 404, 200, 404, 200], { needs: "token" }],

  "POST /api/runs": [LISTED, { body: { flow: "claim", inputs: { amount: 1 } } }],
  "GET /api/runs": [LISTED, { needs: "run" }],
  "GET /api/runs/:id": [INVOLVED, { needs: "run" }],
  "GET /api/runs/:id/diagram": [INVOLVED, { needs: "run", query: () => "format=ascii" }],
  "GET /api/runs/:id/steps": [INVOLVED, { needs: "run" }],
  "GET /api/runs/:id/events": [INVOLVED, { needs: "run" }],
  "GET /api/runs/:id/tickets": [INVOLVED, { needs: "run" }],
  "POST /api/runs/:id/cancel": [OWNER, { needs: "run" }],
  "POST /api/runs/:id/signal": [OWNER, { needs: "run", body: { data: { note: 1 } } }],
  "POST /api/runs/:id/retry": [ADMIN, { needs: "failed" }],
  "POST /api/runs/:id/skip": [ADMIN, { needs: "failed" }],
  "POST /api/runs/:id/rerun": [OWNER, { needs: "run" }],
  "POST /api/runs/:id/fork": [ADMIN, { needs: "run" }],
  "GET /status/:ticket": [INVOLVED, { needs: "ticket" }],

  "GET /api/tickets": [LISTED],
  "GET /api/tickets/:id": [INVOLVED, { needs: "ticket" }],
  "POST /api/tickets/:id/decision": [
    [401, 403, 403, 200, 403],
    { needs: "ticket", body: { decision: "approve" } },
  ],
  "POST /api/tickets/:id/comment": [[401, 403, 200, 200, 403], { needs: "ticket", body: { text: "Why?" } }],
  "POST /api/tickets/:id/reassign": [ADMIN, { needs: "ticket", body: { to: ["controller"] } }],

  "POST /api/files": [LISTED, { body: "bytes" }],
  "GET /api/files/:id": [INVOLVED, { needs: "file run", query: ({ run }) => `run_id=${run}` }],

  "GET /api/ledgers": [LISTED],
  "GET /api/ledgers/:name": [LISTED, { needs: "ledger" }],
  "GET /api/ledgers/:name.csv": [LISTED, { needs: "ledger" }],
  "GET /api/audit": [ADMIN],
  "GET /api/audit.csv": [ADMIN],
  "GET /api/audit.jsonl": [ADMIN],
  "GET /api/audit/verify": [ADMIN],

  "GET /api/flows": [LISTED],
  "POST /api/flows": [ADMIN, { body: { source: CLAIM.replace("name: claim", "name: draft") } }],
  "GET /api/flows/:name": [LISTED, { needs: "flow" }],
  "GET /api/flows/:name/diagram": [LISTED, { needs: "flow", query: () => "format=ascii" }],
  "POST /api/flows/:name/preview": [
    OWNER,
    { needs: "flow", body: { inputs: { amount: 200 }, requester: "employee" } },
  ],
  "GET /api/flows/:name/versions": [ADMIN, { needs: "flow" }],
  "GET /api/flows/:name/versions/:version": [ADMIN, { needs: "flow version" }],
  "GET /api/flows/:name/diff": [ADMIN, { needs: "flow", query: () => "from=1&to=1" }],
  "POST /api/flows/:name/rollback": [ADMIN, { needs: "draft", body: { version: 1 } }],
  "DELETE /api/flows/:name": [ADMIN, { needs: "draft" }],
  "POST /api/flows/:name/restore": [ADMIN, { needs: "deleted" }],

  "POST /api/plans": [[401, 409, 409, 409, 409], { body: { goal: "Plan without a model" } }],
  "POST /api/plans/:id/save": [[401, 403, 409, 409, 409], { needs: "run" }],
  "POST /mcp": [LISTED, { body: { jsonrpc: "2.0", id: 1, method: "tools/list" } }],
  "GET /mcp/:server": [[401, 404, 404, 404, 404], { needs: "flow" }],
  "POST /mcp/:server": [[401, 404, 404, 404, 404], { needs: "flow" }],

  "GET /api/schedules": [ADMIN],
  "POST /api/schedules": [
    [401, 403, 403, 403, 201],
    { body: { flow: "claim", cron: "0 9 1 1 *", inputs: { amount: 1 } } },
  ],
  "PATCH /api/schedules/:id": [ADMIN, { needs: "schedule", body: { paused: true } }],
  "DELETE /api/schedules/:id": [ADMIN, { needs: "schedule" }],
  "POST /hooks/:flow": [[404, 404, 404, 404, 404], { needs: "flow" }],

  "POST /chat": [LISTED, { body: { session_id: "talk", message: "hello" } }],
  "POST /chat/stream": [LISTED, { body: { session_id: "talk", message: "hello" } }],
  "GET /api/agents": [LISTED],
  "GET /api/conversations": [LISTED, { needs: "session" }],
  "GET /api/conversations/:session": [[401, 404, 200, 404, 404], { needs: "session" }],
  "DELETE /api/conversations/:session": [[401, 404, 200, 404, 404], { needs: "session" }],
  "GET /list-apps": [LISTED],
  [`POST ${SESSIONS}`]: [ONLY_REQUESTER, { needs: "app user" }],
  [`GET ${SESSIONS}`]: [OWNER, { needs: "app user session" }],
  [`POST ${SESSIONS}/:session`]: [[401, 403, 409, 403, 403], { needs: "app user session" }],
  [`GET ${SESSIONS}/:session`]: [OWNER, { needs: "app user session" }],
  [`DELETE ${SESSIONS}/:session`]: [ONLY_REQUESTER, { needs: "app user session" }],
  "POST /run": [ONLY_REQUESTER, { needs: "session", body: turn }],
  "POST /run_sse": [ONLY_REQUESTER, { needs: "session", body: turn }],
};

function fixtures(desk) {
  const { engine, store, flows } = desk.app;
  const [employee, admin] = [as("employee"), as("cfo")];
  const start = async (flow, inputs, attachments) =>
    engine.settled(await engine.start({ flow, inputs, actor: employee, attachments }));
  const claim = (amount, file) => start("claim", { amount, costCentre: PRIVATE }, file && [file]);
  let drafts = 0;
  async function draft() {
    const name = `draft_${drafts++}`;
    for (const set of [1, 2])
      await flows.define({ name, steps: [{ id: "a", set: { set } }] }, admin, { overwrite: true });
    return name;
  }
  const receipt = { owner: "employee", name: "receipt.txt", type: "text/plain", bytes: Buffer.from(PRIVATE) };
  return {
    person: () => "employee",
    user: () => "employee",
    app: () => "assistant",
    channel: () => "telegram",
    flow: () => "claim",
    version: () => 1,
    draft,
    deleted: async () => (await flows.delete(await draft(), admin)).name,
    run: async ({ file }) => (await claim(200, file)).runId,
    ticket: async () => (await claim(200)).ticketId,
    failed: async () => (await start("broken", {})).runId,
    ledger: () => claim(1).then(() => "claims"),
    file: async () => (await store.transaction((tx) => storeAttachment(tx, receipt))).id,
    token: async () => (await desk.mint("employee")).id,
    schedule: async () =>
      (await desk.post("/api/schedules", TABLE["POST /api/schedules"][1].body, desk.who("cfo"))).body.id,
    session: async () =>
      (
        await desk.post(
          "/apps/assistant/users/employee/sessions",
          { state: { PRIVATE } },
          desk.who("employee"),
        )
      ).body.id,
  };
}

test("every route answers a stranger, a colleague, the requester, the approver and an admin as it should", async () => {
  const desk = await company({ secure: true, files: { "broken.yaml": BROKEN } });
  const routes = new Map(desk.current.http.routes.map((route) => [`${route.method} ${route.path}`, route]));
  expect
    .soft(Object.keys(TABLE).sort(), "each route has a row, and each row a route")
    .toEqual([...routes.keys()].sort());
  const make = fixtures(desk);

  async function attempt(route, { needs = "", body = {}, query = () => "" }, id) {
    const given = { now: desk.clock.now() };
    const names = needs.split(" ").filter(Boolean);
    for (const name of names) given[name] = await make[name](given);
    const path = route.path.replace(/:(\w+)/g, (_, name) => given[name] ?? given[names[0]]);
    const response = await fetch(`${desk.url}${path}?${query(given)}`, {
      method: route.method,
      headers: {
        "content-type": "application/json",
        accept: "application/json, text/event-stream",
        ...(id && { authorization: `Bearer ${desk.who(id).token}` }),
      },
      body:
        route.method === "GET" ? undefined : JSON.stringify(typeof body === "function" ? body(given) : body),
    });
    const endless = route.method === "GET" && response.headers.get("content-type").includes("event-stream");
    return {
      status: response.status,
      text: endless ? await response.body.cancel().then(() => "") : await response.text(),
    };
  }

  for (const [name, [expected, options = {}]] of Object.entries(TABLE).filter(([name]) => routes.has(name))) {
    const route = routes.get(name);
    for (const [i, [role, id]] of Object.entries(CALLERS).entries()) {
      const { status, text } = await attempt(route, options, id);
      const label = `${name} as ${role}: ${text.slice(0, 200)}`;
      expect.soft(status, label).toBe(expected[i]);
      if (role === "stranger" || role === "colleague") expect.soft(text, label).not.toContain(PRIVATE);
      // What /openapi.json promises is what is sent.
      if (status >= 400)
        expect
          .soft(JSON.parse(text), label)
          .toMatchObject({ detail: expect.any(String), code: expect.any(String) });
      else if (route.reply?.safeParse)
        expect
          .soft(route.reply.safeParse(JSON.parse(text)), label)
          .toEqual({ success: true, data: JSON.parse(text) });
    }
    // A fresh minute for the rate limit.
    await desk.advance(60_000);
  }
}, 180_000);

test("what a body or a query asks for beyond the caller's rights is refused", async () => {
  const desk = await company({ secure: true });
  for (const [method, path, body] of [
    ["GET", "/api/runs?requester=employee"],
    ["GET", "/api/tickets?scope=all"],
    ["GET", "/api/ledgers/claims?requester=employee"],
    ["GET", "/api/ledgers/claims.csv?requester=employee"],
    ["GET", "/api/flows?deleted=true"],
    ["POST", "/api/runs", { flow: BROKEN }],
    ["POST", "/api/runs", { flow: "claim", inputs: { amount: 1 }, breakpoints: [{ step: "pay" }] }],
  ]) {
    expect((await desk.call(method, path, body, desk.who("lead"))).body.code, path).toBe("admin_only");
    expect((await desk.call(method, path, body, desk.who("cfo"))).status, path).toBe(200);
  }
  await desk.claim();
  expect(
    (await desk.get("/api/tickets?scope=mine&requester=employee", desk.who("colleague"))).body.tickets,
  ).toEqual([]);
  expect((await desk.get("/api/people", desk.who("lead"))).body.people[0]).toEqual({
    id: "employee",
    name: "Example Employee",
  });
});
