import { expect, test } from "vitest";
import { parseConfig } from "../../src/config.js";
import { signInLink } from "../../src/people/sign-in.js";
import { lendToken } from "../../src/people/tokens.js";
import { PEOPLE, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";
import { bearer, CLAIM, company, listen, PUBLIC_URL, raw } from "./company.js";

async function browserOf(desk, person) {
  const code = new URL(await signInLink(desk.app, person)).hash.slice(1);
  const { headers, body } = await desk.post("/api/sign-in", { code });
  const cookie = headers.get("set-cookie").split(";")[0];
  return {
    code,
    setCookie: headers.get("set-cookie"),
    cookie: { cookie },
    csrf: { cookie, "x-csrf-token": body.csrf_token },
  };
}

test("local mode refuses tunnels and other sites' pages, and changes nothing for them", async () => {
  const desk = await company();
  const { ticket_id } = await desk.claim();
  const approve = (headers) =>
    raw(`${desk.url}/api/tickets/${ticket_id}/decision`, {
      method: "POST",
      headers: { "x-countersign-user": "lead", ...headers },
      body: '{"decision": "approve"}',
    });
  for (const headers of [
    { "x-forwarded-for": "203.0.113.9" },
    { forwarded: "for=203.0.113.9" },
    { "cf-connecting-ip": "203.0.113.9" },
    { host: "rebound.example.com" },
    { host: "localhost.example.com" },
    { origin: "https://example.com" },
    { origin: "http://localhost:1" },
    { origin: "null" },
    { "sec-fetch-site": "cross-site" },
  ]) {
    expect(await approve(headers), JSON.stringify(headers)).toMatchObject({
      status: 403,
      body: { code: "local_only" },
    });
  }
  expect((await raw(`${desk.url}/inbox`, { headers: { host: "example.com" } })).status).toBe(403);
  expect((await desk.get(`/status/${ticket_id}`)).body.status).toBe("pending");
  expect((await approve({ origin: desk.url, "sec-fetch-site": "same-origin" })).status).toBe(200);
});

test("in local mode the caller is the header, else the request's user id, else default_user", async () => {
  const desk = await testService({ files: { "claim.yaml": CLAIM } });
  const requester = async (body, who) =>
    (await desk.post("/api/runs", { flow: "claim", inputs: { amount: 5 }, ...body }, who)).body.requester;
  expect(await requester({ user_id: "body" }, encodeURIComponent("采购"))).toBe("采购");
  expect(await requester({ user_id: "body" })).toBe("body");
  expect(await requester({})).toBe("default_user");
  expect((await desk.get("/api/me", "*")).body.code).toBe("invalid_user");
  expect((await desk.post("/api/tokens", {})).body.code).toBe("needs_directory");
});

test("an unlisted caller in local mode gets the people to switch to, and nothing else", async () => {
  const desk = await company();
  const { body } = await desk.get("/api/me");
  expect(body).toMatchObject({ id: "default_user", listed: false, admin: false, mode: "local" });
  expect(body.people).toContainEqual({
    id: "lead",
    name: "Team Lead",
    manager: "cfo",
    groups: ["leads"],
    admin: false,
  });
  expect((await desk.get("/api/tickets")).body.code).toBe("unknown_person");
});

test("in secure mode only the token names the caller; it is stored hashed, and can expire or be revoked", async () => {
  const desk = await company({ secure: true });
  const { ticket_id } = await desk.claim();
  const path = `/api/tickets/${ticket_id}/decision`;
  const posing = [
    { decision: "approve", user_id: "lead" },
    desk.who("employee"),
    { "x-countersign-user": "lead" },
  ];
  expect((await desk.post(path, ...posing)).body.code).toBe("own_request");
  expect((await desk.post(path, { decision: "approve" }, "lead")).status).toBe(401);
  expect((await desk.get("/api/me", { token: "cs_guess" })).body.code).toBe("invalid_token");

  const make = async (body) => (await desk.post("/api/tokens", body, desk.who("lead"))).body;
  const [lasting, brief] = [
    await make({ label: "ci" }),
    await make({ expires_at: desk.clock.now() + 3_600_000 }),
  ];
  const stored = [await desk.app.store.read.records.list("tokens"), await desk.app.store.read.audit.list({})];
  expect(JSON.stringify(stored)).toContain(lasting.id);
  expect(JSON.stringify(stored)).not.toContain(lasting.token);
  expect((await desk.get("/api/me", brief)).body).toMatchObject({ id: "lead", mode: "secure", people: [] });

  await desk.advance(3_600_000);
  expect((await desk.get("/api/me", brief)).status).toBe(401);
  const stream = await listen(desk.url, bearer(lasting));
  await desk.call("DELETE", `/api/tokens/${lasting.id}`, undefined, desk.who("cfo"));
  expect((await desk.get("/api/me", lasting)).status).toBe(401);
  expect(await stream.ended).toBe("ended");
});

test("an agent's token can ask, but can neither approve nor get itself a way to", async () => {
  const desk = await company({ secure: true });
  const { ticket_id } = await desk.claim();
  const [agent, adminAgent] = [
    await desk.mint("lead", { agent: true }),
    await desk.mint("cfo", { agent: true }),
  ];
  expect((await desk.post("/api/runs", { flow: "claim", inputs: { amount: 5 } }, agent)).body.status).toBe(
    "completed",
  );
  for (const [method, path, body, who] of [
    ["POST", `/api/tickets/${ticket_id}/decision`, { decision: "approve" }, agent],
    ["POST", "/api/tokens", {}, agent],
    ["POST", "/api/people/lead/sign-in-link", {}, agent],
    ["POST", "/api/people/lead/link-code", {}, agent],
    ["PUT", "/api/away", { stand_in: "colleague", until: "2099-01-01" }, agent],
    ["POST", `/api/tickets/${ticket_id}/reassign`, { to: ["colleague"] }, adminAgent],
    ["POST", "/api/flows/claim/rollback", { version: 1 }, adminAgent],
  ]) {
    expect((await desk.call(method, path, body, who)).body.code, path).toBe("needs_human");
  }
});

test("a link previewer that fetches every address with GET and HEAD decides nothing and uses nothing up", async () => {
  const desk = await company({ secure: true });
  const { ticket_id } = await desk.claim();
  const { card } = (await desk.get(`/api/tickets/${ticket_id}`, desk.who("lead"))).body;
  const link = new URL((await desk.post("/api/people/lead/sign-in-link", {}, desk.who("lead"))).body.url);
  const code = link.hash.slice(1);
  expect([link.origin, new URL(card.link).origin]).toEqual([PUBLIC_URL, PUBLIC_URL]);

  const decision = `/api/tickets/${ticket_id}/decision?decision=approve`;
  for (const path of [new URL(card.link).pathname, link.pathname, `/api/sign-in?code=${code}`, decision]) {
    for (const method of ["GET", "HEAD"]) {
      for (const who of [undefined, desk.who("lead")]) {
        expect((await desk.call(method, path, undefined, who)).headers.get("set-cookie")).toBeNull();
      }
    }
  }
  expect((await desk.get(`/status/${ticket_id}`, desk.who("employee"))).body.status).toBe("pending");
  const both = await Promise.all([desk.post("/api/sign-in", { code }), desk.post("/api/sign-in", { code })]);
  expect(both.map(({ status }) => status).sort()).toEqual([200, 401]);
});

test("a cookie changes nothing without its own CSRF token, and ends at sign-out", async () => {
  const desk = await company({ secure: true });
  const { ticket_id } = await desk.claim();
  const [lead, other] = [await browserOf(desk, "lead"), await browserOf(desk, "colleague")];
  expect(lead.setCookie).toMatch(/^__Host-.*HttpOnly; Secure; SameSite=Lax/);
  const me = () => desk.call("GET", "/api/me", undefined, undefined, lead.cookie);
  expect((await me()).body).toMatchObject({ id: "lead", csrf_token: lead.csrf["x-csrf-token"] });

  const approve = (headers) =>
    desk.post(`/api/tickets/${ticket_id}/decision`, { decision: "approve" }, undefined, headers);
  for (const headers of [
    lead.cookie,
    { ...other.csrf, ...lead.cookie },
    { ...lead.csrf, "sec-fetch-site": "cross-site" },
  ]) {
    expect((await approve(headers)).body.code).toBe("csrf");
  }
  expect((await approve(lead.csrf)).status).toBe(200);
  await desk.restart();
  expect((await me()).status).toBe(200);
  await desk.post("/api/sign-out", {}, undefined, lead.csrf);
  expect((await me()).status).toBe(401);

  const code = new URL(await signInLink(desk.app, "lead")).hash.slice(1);
  await desk.advance(16 * 60_000);
  expect((await desk.post("/api/sign-in", { code })).body.code).toBe("invalid_sign_in");
});

test("somebody removed from the directory loses their token, cookie, link and stream at once", async () => {
  const desk = await company({ secure: true });
  const browser = await browserOf(desk, "colleague");
  const code = new URL(await signInLink(desk.app, "colleague")).hash.slice(1);
  const stream = await listen(desk.url, browser.cookie);
  writeFiles(desk.env.FLOWS_DIR, { "people.yaml": PEOPLE.replace(/.*id: colleague.*/, "") });
  await desk.app.people.reload();
  expect((await desk.get("/api/me", desk.who("colleague"))).status).toBe(401);
  expect((await desk.call("GET", "/api/me", undefined, undefined, browser.cookie)).status).toBe(401);
  expect((await desk.post("/api/sign-in", { code })).status).toBe(401);
  expect(await stream.ended).toBe("ended");
});

test("secure mode without a directory lets in nobody but the command line", async () => {
  const desk = await testService({ files: { "claim.yaml": CLAIM }, env: { PUBLIC_URL } });
  expect(await signInLink(desk.app, "telegram:7")).toBeUndefined();
  expect((await desk.get("/api/runs", "anyone")).body.detail).toMatch(/need a people file/);
  const loan = { token: await lendToken(desk.app, "operator") };
  expect((await desk.get("/api/me", loan)).body).toMatchObject({ id: "operator", admin: true });
  await desk.advance(11 * 60_000);
  expect((await desk.get("/api/me", loan)).status).toBe(401);
});

test("the 121st new request of a minute is refused, while reading, deciding and other people go on", async () => {
  const desk = await company({ secure: true });
  const { ticket_id } = await desk.claim();
  const start = (by) => desk.post("/api/runs", { flow: "claim", inputs: { amount: 1 } }, desk.who(by));
  // The clock stands still, so that a slow machine cannot reach the next minute.
  const [now, running] = [desk.clock.now(), desk.clock.now];
  desk.clock.now = () => now;
  const replies = await Promise.all(Array.from({ length: 130 }, () => start("lead")));
  expect(replies.filter(({ status }) => status === 200)).toHaveLength(120);
  const refused = replies.find(({ status }) => status === 429);
  expect([refused.body.code, refused.headers.get("retry-after")]).toEqual(["rate_limited", "60"]);
  expect((await desk.decide(ticket_id, "lead")).status).toBe(200);
  expect((await start("colleague")).status).toBe(200);
  desk.clock.now = running;
  await desk.advance(60_000);
  expect((await start("lead")).status).toBe(200);
});

test("a PUBLIC_URL with a path, under which the console could not load, stops start-up", () => {
  expect(() => parseConfig({ PUBLIC_URL: "https://example.com/approvals" })).toThrow(
    /PUBLIC_URL.*under a path/,
  );
  expect(parseConfig({ PUBLIC_URL: "https://example.com:8443/", LOG_LEVEL: "WARN" })).toMatchObject({
    publicUrl: "https://example.com:8443",
    logLevel: "warn",
  });
});
