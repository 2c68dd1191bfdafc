import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { as } from "../support/app.js";

/** A loopback server that keeps what it is sent. `answer` may write the reply; otherwise it is `{"ok":true}`. */
export async function receiver(answer = undefined) {
  const requests = [];
  const server = createServer(async (req, res) => {
    const body = Buffer.concat(await req.toArray()).toString();
    const request = { method: req.method, url: req.url, headers: req.headers, body };
    requests.push(request);
    if (answer) return answer(request, res);
    res.setHeader("content-type", "application/json").end('{"ok":true}');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  return { host, url: `http://${host}`, requests };
}

export async function request(app, flow, inputs = {}, who = "employee") {
  return app.engine.settled(await app.engine.start({ flow, inputs, actor: as(who) }));
}

export async function decide(app, run, who, decision = {}) {
  await app.approvals.decide(run.ticketId, { decision: "approve", ...decision }, as(who));
  return app.engine.settled(run.runId);
}

/** Runs a flow of one action, and gives that step: its `output` or its `error`. */
export async function perform(app, action, params, inputs = {}, step = {}) {
  const flow = {
    name: "trial",
    additional_inputs: true,
    steps: [{ id: "it", action, with: params, ...step }],
  };
  const { runId } = await request(app, flow, inputs);
  return (await ended(app, runId)).steps.it;
}

export function ended(app, runId) {
  return new Promise((resolve, reject) => {
    const look = () =>
      app.engine.view(runId).then((run) => {
        if (["running", "waiting"].includes(run.status)) return;
        stop();
        resolve(run);
      }, reject);
    const stop = app.store.listen("run", (id) => id === runId && look());
    look();
  });
}

export async function ledger(app, name) {
  return (await app.store.read.ledgers.list(name, {})).items.map((item) => item.entry);
}

export async function audited(app, prefix) {
  const rows = (await app.store.read.audit.list({ limit: 500 })).items.map((row) => JSON.parse(row.data));
  return rows.filter((event) => event.type.startsWith(prefix));
}
