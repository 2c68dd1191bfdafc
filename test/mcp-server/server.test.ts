import { PassThrough } from "node:stream";
import { describe, expect, test } from "vitest";
import { relayStdio } from "../../src/mcp/server/stdio.js";
import { company, raw } from "../http/company.js";
import { connect, overHttp, overStdio } from "./support.js";

const CLAIM = { flow: "claim", inputs: { amount: 200 } };
const greet = (word = "Hello", more = {}) => ({
  name: "greet",
  inputs: { who: { type: "string" } },
  steps: [{ id: "words", set: `${word}, \${{ inputs.who }}` }],
  outputs: { text: "${{ steps.words.output }}" },
  ...more,
});
const greeting = async (mcp) =>
  (await mcp.call("run", { flow: "greet", inputs: { who: "you" } })).outputs.text;
const flows = (...list) => ({ files: Object.fromEntries(list.map((flow) => [`${flow.name}.yaml`, flow])) });
const ledger = async (desk) => (await desk.app.store.read.ledgers.list("claims", {})).items;

describe("the official client", () => {
  test.each([
    ["HTTP", "local", overHttp],
    ["HTTP", "secure", overHttp],
    ["stdio", "local", overStdio],
    ["stdio", "secure", overStdio],
  ])("over %s in %s mode runs a flow that a person then approves", async (_, mode, transport) => {
    const chatty = {
      name: "chatty",
      steps: [
        { id: "half", action: "progress", with: { message: "Half way" } },
        { id: "tell", action: "notify", with: { message: "Nearly there" } },
      ],
    };
    const desk = await company({ secure: mode === "secure", ...flows(chatty) });
    const mcp = await connect(desk, "employee", transport);
    expect(mcp.tools.map(({ name }) => name).join()).toBe(
      "define,run,status,signal,query,diagram,next,submit,plan,schema",
    );
    const reading = mcp.tools.filter((tool) => tool.annotations.readOnlyHint).map(({ name }) => name);
    expect(reading).toEqual(["status", "query", "diagram", "next", "schema"]);
    for (const tool of mcp.tools) expect(Object.keys(tool.outputSchema.properties)).not.toEqual([]);

    const run = await mcp.call("run", CLAIM);
    expect(run).toMatchObject({ status: "waiting", requester: "employee", task: null });
    expect(run.summary).toContain("Team Lead");
    const following = mcp.call("status", { run_id: run.run_id, wait: 50 });
    await desk.decide(run.ticket_id, "lead");
    expect(await following).toMatchObject({
      status: "completed",
      outputs: { paidOut: 200 },
      reply: "Recorded.",
    });
    expect(await ledger(desk)).toHaveLength(1);

    await mcp.call("run", { flow: "chatty" });
    expect(mcp.logged.map(({ logger, data }) => [logger, data.message])).toEqual([
      ["progress", "Half way"],
      ["notify", "Nearly there"],
    ]);
  });

  test("is refused without a token, as an unlisted person, and from a web page", async () => {
    const ping = { method: "POST", body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" }) };
    const secure = await company({ secure: true });
    const named = await raw(`${secure.url}/mcp`, { ...ping, headers: { "x-countersign-user": "cfo" } });
    expect(named.status).toBe(401);
    const local = await company();
    await expect(connect(local, "stranger")).rejects.toThrow(/unknown_person/);
    const headers = { "x-countersign-user": "cfo", origin: "https://elsewhere.example" };
    expect((await raw(`${local.url}/mcp`, { ...ping, headers })).body.code).toBe("local_only");
    expect((await local.get("/mcp", "cfo")).status).toBe(405);
  });

  test("is rate limited on new requests, and can still read", async () => {
    const desk = await company({ secure: true });
    const mcp = await connect(desk, "employee");
    const { run_id } = await mcp.call("run", CLAIM);
    const used = JSON.stringify({ count: 120, endsAt: desk.clock.now() + 3_600_000 });
    await desk.app.store.transaction((tx) => tx.expiring.set("rate:employee", used, 3_600_000));
    expect((await mcp.refused("run", CLAIM)).code).toBe("rate_limited");
    expect((await mcp.call("status", { run_id })).status).toBe("waiting");
  });

  test("the stdio relay explains refusals, bad lines and a service that is down, and answers all before it ends", async () => {
    const desk = await company();
    const [input, output] = [new PassThrough(), new PassThrough()];
    const callers = ["employee", "stranger"];
    const relaying = relayStdio(
      async (init) => {
        const id = callers.shift();
        if (!id) throw new Error("connection refused");
        return fetch(`${desk.url}/mcp`, { ...init, headers: [...init.headers, ["x-countersign-user", id]] });
      },
      { input, output },
    );
    input.end(
      `nonsense\n${[1, 2, 3].map((id) => `{"jsonrpc":"2.0","id":${id},"method":"ping"}\n`).join("")}`,
    );
    await relaying;
    const lines = (await output.end().toArray()).join("").trim().split("\n");
    const answers = lines.map((line) => JSON.parse(line)).sort((a, b) => (a.id ?? 0) - (b.id ?? 0));
    expect(answers).toMatchObject([
      { error: { code: -32700 } },
      { id: 1, result: {} },
      { id: 2, error: { message: expect.not.stringContaining("detail") } },
      { id: 3, error: { message: expect.stringContaining("did not answer") } },
    ]);
  });

  test("cancelling a call closes its request, and leaves another client's call of the same id alone", async () => {
    const desk = await company();
    const { run_id, ticket_id } = await desk.claim();
    const [first, second] = [await connect(desk, "employee"), await connect(desk, "employee")];
    const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
    const post = (mcp, message) =>
      fetch(`${desk.url}/mcp`, {
        method: "POST",
        headers: {
          ...headers,
          "x-countersign-user": "employee",
          "mcp-session-id": mcp.client.transport.sessionId,
        },
        body: JSON.stringify({ jsonrpc: "2.0", ...message }),
      });
    const wait = { id: 7, method: "tools/call", params: { name: "status", arguments: { run_id, wait: 50 } } };
    const [dropped, kept] = [await post(first, wait), await post(second, wait)];
    await post(first, { method: "notifications/cancelled", params: { requestId: 7 } });
    expect(await dropped.text()).not.toContain("result");
    await desk.decide(ticket_id, "lead");
    expect(await kept.text()).toContain("Recorded.");
  });
});

describe("the caller is a person under the same policy", () => {
  test("it approves nothing: not as the approver, not as an admin, not at its own gate", async () => {
    const own = { name: "own", steps: [{ id: "sure", approval: { approvers: "requester" } }] };
    const desk = await company(flows(own));
    const [employee, lead, cfo] = await Promise.all(
      ["employee", "lead", "cfo"].map((id) => connect(desk, id)),
    );
    const { ticket_id, run_id } = await employee.call("run", CLAIM);
    for (const decision of ["approve", "reject", "edit", "answer"])
      for (const mcp of [lead, cfo])
        expect((await mcp.refused("signal", { ticket_id, decision })).code).toBe("needs_human");
    expect((await lead.refused("submit", { key: ticket_id, result: true })).code).toBe("needs_human");
    expect((await cfo.refused("signal", { run_id, type: "skip" })).code).toBe("not_failed");
    expect((await employee.refused("signal", { run_id, name: "lineManager" })).code).toBe("unknown_signal");
    const gate = await employee.call("run", { flow: "own" });
    expect((await employee.refused("signal", { ticket_id: gate.ticket_id, decision: "approve" })).code).toBe(
      "needs_human",
    );
    expect(await ledger(desk)).toEqual([]);
    expect((await desk.decide(gate.ticket_id, "employee")).body.run.status).toBe("completed");
  });

  test("it sees what the API shows that person, and no more", async () => {
    const desk = await company();
    const { run_id, ticket_id } = await desk.claim();
    const [colleague, lead, cfo] = await Promise.all(
      ["colleague", "lead", "cfo"].map((id) => connect(desk, id)),
    );
    for (const [name, args] of [
      ["status", { run_id }],
      ["status", { ticket_id }],
      ["next", { run_id }],
      ["submit", { key: ticket_id }],
      ["diagram", { run_id }],
      ["signal", { run_id, type: "cancel" }],
      ["query", { resource: "events", run_id }],
      ["define", { from_run: run_id }],
    ])
      expect((await colleague.refused(name, args)).code, name).toBe("not_yours");
    for (const uri of [
      `runs/${run_id}`,
      `tickets/${ticket_id}`,
      `events/${run_id}/0`,
      `run-diagrams/${run_id}/ascii`,
    ])
      await expect(colleague.read(`countersign://${uri}`)).rejects.toThrow(/not yours/);
    for (const args of [
      { resource: "runs", requester: "employee" },
      { resource: "tickets", scope: "all" },
      { resource: "flows", deleted: true },
      { resource: "versions", flow: "claim" },
      { resource: "versions", flow: "claim", version: 1 },
    ]) {
      expect((await lead.refused("query", args)).code).toBe("admin_only");
      await cfo.call("query", args);
    }
    expect((await colleague.call("query", { resource: "runs" })).runs).toEqual([]);
    expect((await lead.call("query", { resource: "tickets" })).tickets).toMatchObject([
      { ticket_id, can_decide: false },
    ]);
    expect(await lead.read("countersign://flows/claim")).not.toContain("ledger.record");
    expect(await cfo.read("countersign://flows/claim/source")).toContain("ledger.record");
  });

  test("signal answers a question, adds data, releases a wait, retries, skips and cancels", async () => {
    const steps = [
      { id: "size", ask: { question: "Which size?", choices: ["small", "large"] } },
      { id: "go", wait: { signal: "packed" } },
      { id: "read", action: "fs.read", with: { path: "absent.txt" } },
      { id: "rest", wait: "1d" },
    ];
    const desk = await company(flows({ name: "order", steps }));
    const [mcp, admin] = [await connect(desk, "employee"), await connect(desk, "cfo")];
    const { run_id, ticket_id } = await mcp.call("run", { flow: "order" });
    expect((await mcp.refused("signal", { ticket_id, decision: "answer", answer: "huge" })).detail).toContain(
      "small, large",
    );
    expect((await mcp.call("signal", { ticket_id, decision: "answer", answer: "large" })).summary).toBe(
      "It waits for a signal.",
    );
    await mcp.call("signal", { run_id, data: { colour: "red" } });
    expect(await mcp.call("signal", { run_id, name: "packed", payload: 3 })).toMatchObject({
      status: "failed",
      steps: { size: { output: { answer: "large" } }, go: { output: { payload: 3 } } },
    });
    expect((await mcp.refused("signal", { run_id, type: "retry" })).code).toBe("admin_only");
    expect((await admin.call("signal", { run_id, type: "retry" })).status).toBe("failed");
    expect((await admin.call("signal", { run_id, type: "skip" })).status).toBe("waiting");
    expect(await mcp.call("signal", { run_id, type: "cancel", reason: "Not needed" })).toMatchObject({
      status: "cancelled",
      reason: "Not needed",
    });
    const { events } = await mcp.call("query", { resource: "events", run_id, type: "data_received" });
    expect(events).toMatchObject([{ data: { colour: "red" }, by: "employee" }]);
  });
});

describe("define", () => {
  test("an admin creates, updates, rolls back, deletes and restores, and every version is kept", async () => {
    const mcp = await connect(await company(), "cfo");
    expect(await mcp.call("define", { definition: greet() })).toMatchObject({
      name: "greet",
      status: "applied",
      version: 1,
    });
    expect((await mcp.refused("define", { definition: greet("Hi") })).code).toBe("flow_exists");
    expect(
      (await mcp.call("define", { action: "update", source: JSON.stringify(greet("Hi")) })).version,
    ).toBe(2);
    expect((await mcp.call("define", { source: JSON.stringify(greet("Hi")), overwrite: true })).status).toBe(
      "unchanged",
    );
    expect(await greeting(mcp)).toBe("Hi, you");
    await mcp.call("define", { action: "rollback", name: "greet", version: 1 });
    expect(await greeting(mcp)).toBe("Hello, you");
    const { versions } = await mcp.call("query", { resource: "versions", flow: "greet" });
    expect(versions.map(({ version, origin }) => `${version} ${origin}`)).toEqual([
      "3 rollback",
      "2 define",
      "1 define",
    ]);
    expect(
      (await mcp.call("query", { resource: "versions", flow: "greet", version: 2 })).versions[0].source,
    ).toContain("Hi,");
    await mcp.call("define", { action: "delete", name: "greet" });
    expect((await mcp.refused("run", { flow: "greet" })).detail).toContain("was deleted");
    await mcp.call("define", { action: "restore", name: "greet" });
    expect(await greeting(mcp)).toBe("Hello, you");
    for (const args of [
      { action: "delete", name: "claim" },
      { action: "update", definition: greet("Hi", { name: "claim" }) },
    ])
      expect((await mcp.refused("define", args)).code).toBe("flow_in_file");
  });

  test("anybody else's change waits for an admin, who sees the diff, also across a restart", async () => {
    const desk = await company();
    let mcp = await connect(desk, "employee");
    const card = async ({ ticket_id }) => (await desk.get(`/api/tickets/${ticket_id}`, "cfo")).body;
    const created = await mcp.call("define", { definition: greet() });
    expect(created.status).toBe("pending");
    expect(await card(created)).toMatchObject({
      title: "Add the flow greet",
      waiting_on: ["cfo"],
      prompt: expect.stringContaining("no approval step"),
    });
    expect((await mcp.refused("run", { flow: "greet" })).code).toBe("unknown_flow");
    expect((await desk.decide(created.ticket_id, "lead")).status).toBe(403);
    const admin = await connect(desk, "cfo");
    expect((await admin.refused("signal", { ticket_id: created.ticket_id, decision: "approve" })).code).toBe(
      "needs_human",
    );
    await desk.restart();
    mcp = await connect(desk, "employee");
    await desk.decide(created.ticket_id, "cfo");
    expect((await mcp.call("status", { run_id: created.run_id })).outputs).toEqual({
      name: "greet",
      version: 1,
    });

    const updated = await mcp.call("define", { action: "update", definition: greet("Hi") });
    expect((await card(updated)).card.fields.find(({ name }) => name === "diff").value).toMatch(
      /^-.*Hello, .*\n\+.*Hi, /m,
    );
    await desk.decide(updated.ticket_id, "cfo");
    expect(await greeting(mcp)).toBe("Hi, you");
    await desk.decide(
      (await mcp.call("define", { action: "delete", name: "greet" })).ticket_id,
      "cfo",
      "reject",
    );
    await desk.decide(
      (await mcp.call("define", { action: "rollback", name: "greet", version: 1 })).ticket_id,
      "cfo",
    );
    expect(await greeting(mcp)).toBe("Hello, you");
  });

  test("a change is not applied if the flow has changed since its diff was shown", async () => {
    const desk = await company();
    const mcp = await connect(desk, "employee");
    const [first, second] = [
      await mcp.call("define", { definition: greet() }),
      await mcp.call("define", { definition: greet("Hi") }),
    ];
    await desk.decide(first.ticket_id, "cfo");
    expect((await desk.decide(second.ticket_id, "cfo")).body.run).toMatchObject({
      status: "failed",
      error: { code: "flow_changed" },
    });
    expect(await greeting(mcp)).toBe("Hello, you");
  });

  test("schema is enough to write a flow, and a wrong one comes back with its line and the near name", async () => {
    const mcp = await connect(await company(), "cfo");
    const { guide, flow_schema, actions } = await mcp.call("schema");
    expect(flow_schema.required).toEqual(["name", "steps"]);
    expect(actions.find(({ name }) => name === "ledger.record").input.required).toContain("ledger");
    expect((await mcp.call("define", { source: guide.match(/such as (\{.*\})$/m)[1] })).status).toBe(
      "applied",
    );
    expect(await mcp.call("schema", { action: "jq" })).toEqual({
      actions: [expect.objectContaining({ name: "jq" })],
      next: null,
    });

    const source =
      "name: pay\nsteps:\n  - id: gate\n    aproval: {}\n  - { id: pay, action: ledger.recrod, next: gone }\n";
    const { detail, code } = await mcp.refused("define", { source });
    expect(code).toBe("invalid_flow");
    for (const part of [/^4:5: .*approval/m, /"ledger\.record"/, /gone/]) expect(detail).toMatch(part);
  });
});

describe("replies", () => {
  test("bad arguments and unknown names are tool errors that name the fix", async () => {
    const desk = await company();
    const mcp = await connect(desk, "employee");
    for (const [name, args, fix] of [
      ["staus", {}, 'Did you mean "status"?'],
      ["run", {}, "flow is required"],
      ["run", { flow: "claim", input: {} }, 'Did you mean "inputs"?'],
      ["run", { flow: "clam" }, 'Did you mean "claim"? The flows are: claim'],
      ["run", { flow: "claim" }, "amount"],
      ["run", { flow: "claim", inputs: { amount: "5" } }, "number"],
      ["status", {}, "run_id or ticket_id"],
      ["status", { run_id: "r_none" }, "Check its id"],
      ["signal", { run_id: "r_none" }, "cancel, retry or skip"],
      ["signal", { run_id: "r_none", type: "cancel", data: {} }, "data does not go with"],
      ["query", { resource: "workflows" }, "flows, versions, runs"],
      ["query", { resource: "runs", tag: "x" }, "which takes: flow, status"],
      ["query", { resource: "runs", status: "open" }, "running, waiting"],
      ["query", { resource: "flows", after: "x" }, "next of the page before"],
      ["query", { resource: "events" }, "needs run_id"],
      ["define", {}, "exactly one of"],
      ["define", { action: "rollback", name: "claim" }, "needs version"],
      ["diagram", {}, "either flow or run_id"],
      ["schema", { action: "http.gte" }, 'Did you mean "http.get"?'],
      ["plan", { goal: "Anything" }, "GOOGLE_API_KEY"],
    ])
      expect((await mcp.refused(name, args)).detail, name).toContain(fix);
    await expect(mcp.read("countersign://nothing/%")).rejects.toThrow(/countersign:\/\/runs\/\{run_id\}/);
    expect((await mcp.call("query", { resource: "runs" })).runs).toEqual([]);
  });

  test("lists are filtered, sorted and paged, and the same idempotency key makes one run", async () => {
    const desk = await company(flows(greet("Hello", { tags: ["social"] })));
    const mcp = await connect(desk, "cfo");
    await desk.advance(1_000);
    await mcp.call("define", { definition: greet("Bye", { name: "part", tags: ["social"] }) });
    const names = async (filter) =>
      (await mcp.call("query", { resource: "flows", ...filter })).flows.map(({ name }) => name);
    expect(await names({ tag: "social", sort: "updated" })).toEqual(["part", "greet"]);
    expect(await names({ search: "money" })).toEqual(["claim"]);
    for (const idempotency_key of ["a", "b", "c", "a"])
      await mcp.call("run", { flow: "greet", inputs: { who: "x" }, idempotency_key });
    const everything = async (resource, filter, after) => {
      const page = await mcp.call("query", { resource, ...filter, limit: 2, after });
      return [...page[resource], ...(page.next ? await everything(resource, filter, page.next) : [])];
    };
    expect(await everything("flows")).toHaveLength(3);
    const runs = await everything("runs", { flow: "greet", status: "completed", since: "2020-01-01" });
    expect(runs).toHaveLength(3);
    const [{ run_id }] = runs;
    expect(await everything("events", { run_id })).toEqual(
      (await desk.get(`/api/runs/${run_id}/events`, "cfo")).body.events,
    );
  });

  test("a diagram comes as text or as an image, and a run's shows how far it is", async () => {
    const desk = await company();
    const mcp = await connect(desk, "employee");
    expect((await mcp.call("diagram", { flow: "claim", format: "mermaid" })).diagram).toContain("flowchart");
    expect((await mcp.call("diagram", { run_id: (await desk.claim()).run_id })).diagram).toMatch(
      /lineManager.*waiting|waiting.*lineManager/s,
    );
    const { content } = await mcp.raw("diagram", { flow: "claim", format: "png" });
    expect(Buffer.from(content[1].data, "base64").toString("latin1", 1, 4)).toBe("PNG");
  });

  test("progress from child runs arrives while the call is open, and later notices come with status", async () => {
    const say = (id, action) => ({ id, action, with: { message: id } });
    const inner = {
      name: "inner",
      steps: [
        say("first", "progress"),
        { id: "gate", approval: {} },
        say("second", "progress"),
        say("paid", "notify"),
      ],
    };
    const desk = await company(flows(inner, { name: "outer", steps: [{ id: "call", flow: "inner" }] }));
    const mcp = await connect(desk, "employee");
    const heard = [];
    const { run_id, ticket_id } = await mcp.call(
      "run",
      { flow: "outer" },
      { onprogress: (one) => heard.push(one) },
    );
    expect(heard).toEqual([{ progress: 1, message: "first" }]);
    await desk.decide(ticket_id, "lead");
    await desk.advance(1_000);
    expect((await mcp.call("status", { run_id })).notifications).toMatchObject([
      { message: "paid", to: "requester" },
    ]);
    expect(mcp.logged).toEqual([]);
  });

  test("a large result becomes a summary and a link, and a long run lists only what needs attention", async () => {
    const big = {
      name: "big",
      steps: [{ id: "rows", set: "${{ range(0, 20000) }}" }],
      outputs: { "all/rows": "${{ steps.rows.output }}", count: "${{ size(steps.rows.output) }}" },
      reply: "${{ toJson(steps.rows.output) }}",
    };
    const many = Array.from({ length: 200 }, (_, i) => ({ id: `s${i}`, set: i }));
    const desk = await company(flows(big, { name: "long", steps: [...many, { id: "gate", approval: {} }] }));
    const mcp = await connect(desk, "employee");
    const result = await mcp.raw("run", { flow: "big" });
    const { outputs } = result.structuredContent;
    expect(JSON.stringify(result).length).toBeLessThan(6_000);
    expect(outputs).toMatchObject({ count: 20000, "all/rows": { truncated: true } });
    const links = result.content.filter(({ type }) => type === "resource_link").map(({ uri }) => uri);
    expect(links).toContain(outputs["all/rows"].uri);
    for (const uri of links) expect(JSON.parse(await mcp.read(uri))).toHaveLength(20000);

    const long = await mcp.call("run", { flow: "long" });
    expect([Object.keys(long.steps), long.steps_omitted]).toEqual([["gate"], 200]);
    expect(await mcp.read(`countersign://runs/${long.run_id}/steps/s7/output`)).toBe("7");
  });
});
