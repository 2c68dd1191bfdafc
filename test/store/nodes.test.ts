// Several copies of the service on one PostgreSQL.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { verifyAudit } from "../../src/approvals/audit.js";
import { BUNDLED_FLOWS, movableClock, PEOPLE, scratchDatabase, settings } from "../support/app.js";
import { HOUR } from "../support/engine.js";
import { query, startPostgres } from "../support/postgres.js";
import { spawnService, testService } from "../support/service.js";
import { fakes } from "../telegram/desk.js";
import { deferred } from "./stores.js";

const FILES = { "people.yaml": PEOPLE, "expense.yaml": readFileSync(join(BUNDLED_FLOWS, "expense.yaml")) };
const expense = (amount) => ({ flow: "expense", inputs: { amount, purpose: "travel" } });
const ledger = async (node, name) =>
  (await node.app.store.read.ledgers.list(name, {})).items.map(({ entry }) => entry);

async function twoNodes({ files = FILES, env = {} } = {}) {
  const shared = { files, clock: movableClock(), env: { ...env, DATABASE_URL: await scratchDatabase() } };
  return Promise.all([testService(shared), testService(shared)]);
}

test("any node serves any route, and replies and live updates cross nodes", async () => {
  const { telegram, env } = await fakes();
  const [a, b] = await twoNodes({ env });
  const leave = new AbortController();
  const events = await fetch(`${b.url}/api/events`, {
    headers: { "x-countersign-user": "cfo" },
    signal: leave.signal,
  });
  // With its jobs stopped, the node that is asked can get its answer only from the other.
  await a.app.store.stopJobs(0);
  const { body } = await a.post(
    "/chat",
    { session_id: "s", message: "Reimburse $200 for travel" },
    "employee",
  );
  expect(body.status).toBe("pending_approval");
  await telegram.nextCard(1002);

  const { body: other } = await a.post("/api/runs", expense(300), "employee");
  let streamed = "";
  for await (const chunk of events.body) {
    streamed += Buffer.from(chunk);
    if (streamed.includes(other.run_id)) break;
  }
  leave.abort();
  expect(streamed).toContain(other.run_id);

  const rivals = [a, b].map((node) =>
    node.post(`/api/tickets/${body.ticket_id}/decision`, { decision: "approve" }, "lead"),
  );
  expect((await Promise.all(rivals)).map(({ status }) => status).sort()).toEqual([200, 409]);
  await expect
    .poll(async () => (await a.get(`/status/${body.ticket_id}`, "employee")).body)
    .toMatchObject({ status: "approved", done: true });
  expect(await ledger(b, "reimbursements")).toMatchObject([{ amount: 200 }]);
});

test("small expenses sent to two nodes at once keep to the 7-day cap, and a schedule fires once", async () => {
  const yearly = {
    name: "yearly",
    triggers: [{ cron: "0 0 1 1 *", run_as: "employee" }],
    steps: [{ id: "note", action: "ledger.record", with: { ledger: "reports", entry: { sent: true } } }],
  };
  const nodes = await twoNodes({ files: { ...FILES, "yearly.json": yearly } });
  const [a, b] = nodes;
  const replies = await Promise.all(
    Array.from({ length: 16 }, (_, n) => nodes[n % 2].post("/api/runs", expense(90), "employee")),
  );
  expect(replies.filter(({ body }) => body.status === "waiting")).toHaveLength(11);
  expect(await ledger(a, "reimbursements")).toHaveLength(5);

  const [{ next_times }] = (await a.get("/api/schedules", "cfo")).body.schedules;
  await Promise.all([a.advance(next_times[0] - a.clock.now() + HOUR), b.advance(0)]);
  await expect.poll(() => a.app.store.read.jobs.backlog()).toEqual([]);
  expect(await ledger(b, "reports")).toEqual([{ sent: true }]);
  expect(await verifyAudit(a.app.store.read)).toMatchObject({ ok: true });
});

/** A real process in the middle of a payment, which polls Telegram too, and a second node beside it. */
async function inMidPayment() {
  const payments = [];
  const bank = createServer((_request, response) => payments.push(response)).listen(0, "127.0.0.1");
  await once(bank, "listening");
  onTestFinished(() => bank.close().closeAllConnections());
  const host = `127.0.0.1:${bank.address().port}`;
  const pay = { name: "pay", steps: [{ id: "send", action: "http.post", with: { url: `http://${host}/` } }] };
  const { telegram, env: outside } = await fakes();
  const files = { ...FILES, "pay.json": pay };
  const env = { ...outside, HTTP_ALLOW_HOSTS: host, DATABASE_URL: await scratchDatabase() };

  const first = await spawnService(settings({ files, env }));
  const { body: run } = await first.post("/api/runs?wait=0", { flow: "pay" }, "employee");
  await expect.poll(() => payments).toHaveLength(1);
  const sql = (text) => query(env.DATABASE_URL, text);
  const [{ name }] = await sql("SELECT name FROM countersign.nodes");
  const second = await testService({ files, env });

  /** Only somebody who is polling can hear the tap. */
  async function approvesByTap() {
    const { body } = await second.post("/api/runs", expense(200), "employee");
    expect(await telegram.user(1002).taps(await telegram.nextCard(1002), "Approve")).toBe("Approved.");
    await expect.poll(async () => (await second.app.engine.view(body.run_id)).status).toBe("completed");
  }
  async function doubted() {
    await expect.poll(async () => (await second.app.engine.view(run.run_id)).status).toBe("waiting");
    const [ticket] = await second.app.store.read.tickets.ofRoot(run.run_id);
    expect(ticket).toMatchObject({ status: "open", title: expect.stringContaining("may have happened") });
    return ticket;
  }
  return { first, second, name, sql, telegram, payments, approvesByTap, doubted };
}

test("after kill -9 in mid-effect, the other node takes over the run and Telegram", async () => {
  const { first, telegram, payments, approvesByTap, doubted } = await inMidPayment();
  await approvesByTap();
  expect(telegram.refused).toEqual([]);
  await first.kill();
  await doubted();
  await approvesByTap();
  expect(payments).toHaveLength(1);
});

test("a node that stalls loses its work, stores nothing stale when it wakes, and serves again", async () => {
  const { first, second, name, sql, payments, approvesByTap, doubted } = await inMidPayment();
  first.child.kill("SIGSTOP");
  payments[0].end("paid");
  // Spares the test the 15 s of silence that it takes. It is repeated because a last beat may be on its way.
  const age = `UPDATE countersign.nodes SET seen_at = seen_at - interval '1 min' WHERE name = '${name}' RETURNING 1`;
  await expect.poll(() => sql(age), { interval: 200 }).toEqual([]);
  const ticket = await doubted();
  await approvesByTap();

  first.child.kill("SIGCONT");
  await expect
    .poll(() => sql("SELECT FROM countersign.nodes WHERE pools IS NOT NULL"), { interval: 200 })
    .toHaveLength(2);
  await doubted();
  const { body } = await first.post(
    `/api/tickets/${ticket.id}/decision`,
    { decision: "answer", answer: "done" },
    "cfo",
  );
  expect(body.run.status).toBe("completed");
  expect(payments).toHaveLength(1);
  expect(await verifyAudit(second.app.store.read)).toMatchObject({ ok: true });
});

test("while PostgreSQL is down requests get 503; afterwards a result that was in hand is stored", async () => {
  const server = await startPostgres({ fsync: "off" });
  onTestFinished(() => server.close());
  const paid = deferred();
  let payments = 0;
  const send = () => {
    payments++;
    return paid;
  };
  const desk = await testService({
    files: { ...FILES, "pay.json": { name: "pay", steps: [{ id: "send", action: "bank.pay" }] } },
    actions: [{ name: "bank.pay", description: "Pays.", effect: "write", run: send }],
    env: { DATABASE_URL: server.url },
  });
  const { body: run } = await desk.post("/api/runs?wait=0", { flow: "pay" }, "employee");
  await expect.poll(() => payments).toBe(1);
  // graphile-worker gives its whole pool up when it cannot note the end of a job, as of this one.
  await desk.app.store.transaction((tx) => tx.jobs.add({ kind: "review", payload: {} }));
  await expect
    .poll(() => desk.app.store.read.jobs.backlog(), { interval: 1 })
    .toMatchObject([{ kind: "effect" }]);

  await server.stop("SIGQUIT");
  paid.resolve("paid");
  const refused = await desk.post("/api/runs", expense(50), "employee");
  expect(refused).toMatchObject({ status: 503, body: { code: "store_unavailable" } });
  expect(JSON.stringify(refused.body)).not.toContain(new URL(server.url).password);
  expect((await desk.get("/readyz")).status).toBe(503);

  await server.start();
  await expect.poll(async () => (await desk.app.engine.view(run.run_id)).status).toBe("completed");
  expect(payments).toBe(1);
  expect((await desk.post("/api/runs", { flow: "pay" }, "employee")).body.status).toBe("completed");
  expect(await ledger(desk, "reimbursements")).toEqual([]);
});
