import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { call, fail, fakeGemini, say } from "../fakes/gemini.js";
import { CLAIM } from "../http/company.js";
import { connect } from "../mcp-server/support.js";
import { PEOPLE, scratch, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";

const plan = (steps, more = {}) => say(JSON.stringify({ name: "errand", steps, ...more }));
const claim = (amount, more = {}) => ({ id: "claim", flow: "claim", with: { amount }, ...more });
const note = (text = "hello", more = {}) => ({ id: "note", action: "crm.add_note", with: { text }, ...more });
const PAY = { id: "pay", action: "ledger.record", with: { ledger: "claims", entry: { amount: 9000 } } };
const promptOf = (request) => JSON.stringify([request.systemInstruction, request.contents]);
const lastSaid = (request) => request.contents.at(-1).parts[0].text;

/** The service with a scripted model, the `claim` flow, and tools that record their calls. */
async function office({ policy = { tools: ["crm.*"] }, files = {}, tools = [] } = {}) {
  const gemini = await fakeGemini();
  onTestFinished(() => gemini.close());
  const calls = [];
  const actions = [
    ["crm.add_note", "Add a note to a customer."],
    ["vault.open", "Open the vault."],
    ...tools,
  ].map(([name, description]) => ({
    name,
    description,
    effect: "write",
    input: {
      type: "object",
      properties: { text: { type: "string" } },
      required: ["text"],
      additionalProperties: false,
    },
    run(input) {
      calls.push([name, input.text]);
      return { saved: true };
    },
  }));
  const desk = await testService({
    actions,
    env: gemini.env,
    files: {
      "people.yaml": PEOPLE,
      "claim.yaml": CLAIM,
      ...(policy && { "planner.yaml": policy }),
      ...files,
    },
  });
  return Object.assign(desk, {
    gemini,
    calls,
    who: (id) => id,
    plan: async (goal = "Add a note to the customer", more = {}) =>
      (await desk.post("/api/plans", { goal, ...more }, "employee")).body,
    decide: async (ticket, by = "lead", decision = "approve") =>
      (await desk.post(`/api/tickets/${ticket}/decision?wait=30`, { decision }, by)).body,
    ended: async ({ run_id }) => (await desk.get(`/api/runs/${run_id}?wait=30`, "employee")).body,
    paid: async () =>
      (await desk.app.store.read.ledgers.list("claims", {})).items.map(({ entry }) => entry.amount),
  });
}

describe("a plan", () => {
  test("is shown, approved and run, its own gates still ask, and once saved it needs no model", async () => {
    const desk = await office();
    const inputs = { amount: { type: "number" }, text: { type: "string", default: "Claimed" } };
    desk.gemini.script(
      plan([claim("${{ inputs.amount }}"), note("${{ inputs.text }}")], {
        inputs,
        reply: "Claimed and noted.",
      }),
    );
    let mcp = await connect(desk, "employee");
    const heard = [];
    const run = await mcp.call(
      "plan",
      { goal: "Claim it and add a note", inputs: { amount: 200 } },
      { onprogress: ({ message }) => heard.push(message) },
    );
    expect(heard).toEqual(["Writing a plan."]);
    expect(run).toMatchObject({
      status: "waiting",
      plan: expect.stringContaining("action: crm.add_note"),
      diagram: expect.stringContaining("note"),
    });
    const ticket = (await desk.get(`/api/tickets/${run.ticket_id}`, "lead")).body;
    expect(ticket.waiting_on).toEqual(["lead"]);
    expect(ticket.values).toEqual({
      goal: "Claim it and add a note",
      inputs: { amount: 200, text: "Claimed" },
      diagram: run.diagram,
      plan: run.plan,
    });
    expect((await mcp.refused("define", { from_run: run.run_id })).code).toBe("plan_not_run");
    expect((await desk.decide(run.ticket_id, "employee")).code).toBe("own_request");

    await desk.restart();
    mcp = await connect(desk, "employee");
    await desk.decide(run.ticket_id);
    const gate = await desk.ended(run);
    expect([gate.status, desk.calls, await desk.paid()]).toEqual(["waiting", [], []]);
    await desk.decide(gate.ticket_id);
    expect(await desk.ended(run)).toMatchObject({ status: "completed", reply: "Claimed and noted." });
    expect([desk.calls, await desk.paid()]).toEqual([[["crm.add_note", "Claimed"]], [200]]);

    const saving = await mcp.call("define", { from_run: run.run_id, name: "claim_and_note" });
    expect(saving.status).toBe("pending");
    await desk.decide(saving.ticket_id, "cfo");
    expect((await mcp.call("run", { flow: "claim_and_note", inputs: { amount: 7 } })).status).toBe(
      "completed",
    );
    expect(await desk.paid()).toEqual([200, 7]);
    expect(desk.gemini.requests).toHaveLength(1);

    desk.gemini.script(plan([note()]));
    await desk.plan("Claim and note again");
    expect(lastSaid(desk.gemini.requests[1])).toContain('"flow":"claim_and_note"');
    expect(desk.gemini.refusals).toEqual([]);
  });

  test("runs nothing when rejected, expired, dry-run or with nobody to approve, whatever the step's handlers say", async () => {
    const step = {
      id: "think",
      action: "plan",
      with: { goal: "Add a note" },
      on_error: "continue",
      retry: { max: 2, delay: "1ms" },
    };
    const desk = await office({
      policy: { tools: ["crm.add_note"], timeout: "1h" },
      files: { "outer.yaml": { name: "outer", steps: [step, note("after")] } },
    });
    desk.gemini.always(plan([note()]));
    const start = async (by = "employee") => (await desk.post("/api/runs", { flow: "outer" }, by)).body;
    const [rejected, expired] = [await start(), await start()];
    await desk.decide(rejected.ticket_id, "lead", "reject");
    await desk.advance(3_600_001);
    expect((await desk.ended(rejected)).status).toBe("rejected");
    await expect.poll(async () => (await desk.ended(expired)).status).toBe("expired");
    expect((await start("cfo")).error.code).toBe("nobody_eligible");
    const dry = await desk.plan("Add a note", { dry_run: true });
    expect(dry).toMatchObject({
      status: "completed",
      ticket_id: null,
      plan: expect.stringContaining("crm.add_note"),
    });
    expect((await desk.post(`/api/plans/${dry.run_id}/save`, {}, "cfo")).body.code).toBe("plan_not_run");
    expect(desk.calls).toEqual([]);

    const approved = await start();
    await desk.decide(approved.ticket_id);
    expect((await desk.ended(approved)).steps.think.output).toMatchObject({ ran: true });
    expect(desk.calls.map(([, text]) => text)).toEqual(["hello", "after"]);
    expect((await desk.post(`/api/plans/${approved.run_id}/save`, {}, "cfo")).body).toMatchObject({
      name: "errand",
      status: "applied",
    });
  });

  test("is a tool for the chat agent, which hears the result however long its gates take", async () => {
    const desk = await office({ policy: { approvers: "group:finance" } });
    desk.gemini.script(call("plan", { goal: "Claim 200" }), plan([claim(200)], { reply: "Claimed." }));
    const { body } = await desk.post("/chat", { session_id: "s", message: "Sort out my claim" }, "employee");
    expect(body.status).toBe("pending_approval");
    expect((await desk.decide(body.ticket_id, "lead")).code).toBe("not_eligible");
    const { run } = await desk.decide(body.ticket_id, "controller");
    await desk.advance(86_400_000);
    await desk.decide(run.ticket_id);
    await expect
      .poll(async () => (await desk.get(`/status/${body.ticket_id}`, "employee")).body)
      .toMatchObject({ status: "approved", result: expect.stringContaining("Claimed.") });
    expect(await desk.paid()).toEqual([200]);
  });

  test("uses the tools of a real MCP server that the policy lists, whose own approval rule still asks", async () => {
    const root = scratch();
    const server = createRequire(import.meta.url).resolve(
      "@modelcontextprotocol/server-filesystem/dist/index.js",
    );
    const files = {
      command: process.execPath,
      args: [server, root],
      approval: { if: 'tool == "write_file"', approvers: "cfo" },
    };
    const desk = await office({
      policy: { tools: ["files.write_file"] },
      files: { "mcp.yaml": { servers: { files } } },
    });
    await expect.poll(() => desk.app.actions.list().map(({ name }) => name)).toContain("files.write_file");
    const path = join(root, "note.txt");
    const write = (args) => plan([{ id: "write", action: "files.write_file", with: args }]);
    desk.gemini.script(
      plan([{ id: "move", action: "files.move_file", with: { source: "a", destination: "b" } }]),
      write({ path }),
      write({ path, content: "Hello" }),
    );
    const run = await desk.plan("Write a file");
    expect(desk.gemini.requests.slice(1).map(lastSaid)).toEqual([
      expect.stringContaining("does not allow"),
      expect.stringContaining("with.content"),
    ]);
    await desk.decide(run.ticket_id);
    const gate = await desk.ended(run);
    expect(existsSync(path)).toBe(false);
    await desk.decide(gate.ticket_id, "cfo");
    expect((await desk.ended(run)).status).toBe("completed");
    expect(readFileSync(path, "utf8")).toBe("Hello");
  });
});

describe("retrieval and repair", () => {
  test("with 500 tools the prompt holds only the retrieved ones, and a missing tool widens the search", async () => {
    const things =
      "invoice contact ticket order shipment product coupon campaign survey webhook contract lease asset badge desk printer licence budget vendor receipt payslip course policy incident release".split(
        " ",
      );
    const verbs =
      "create delete archive export import merge tag count list rename lock share clone audit print sign scan rank sync flag".split(
        " ",
      );
    const tools = things.flatMap((thing) =>
      verbs.map((verb) => [`erp.${verb}_${thing}`, `${verb} a ${thing}`]),
    );
    expect(tools).toHaveLength(500);
    const desk = await office({ policy: { tools: ["erp.*"] }, tools });
    const use = (id, action) => ({ id, action, with: { text: id } });
    desk.gemini.script(
      say('{"missing": "share the contract"}'),
      plan([use("a", "erp.archive_invoice"), use("b", "erp.payslip_printing")]),
      plan([use("a", "erp.archive_invoice"), use("b", "erp.print_payslip")]),
    );
    const run = await desk.plan("Archive last month's invoices");
    const named = desk.gemini.requests.map((request) =>
      tools.map(([name]) => name).filter((name) => promptOf(request).includes(`\\"${name}\\"`)),
    );
    expect(named.map(({ length }) => length)).toEqual([10, 20, 30]);
    for (const [round, name] of ["erp.archive_invoice", "erp.share_contract", "erp.print_payslip"].entries())
      expect(
        named.findIndex((names) => names.includes(name)),
        name,
      ).toBe(round);
    // The thirty, and the name that the model made up.
    expect(new Set(promptOf(desk.gemini.requests[2]).match(/erp\.\w+/g)).size).toBe(31);
    await desk.decide(run.ticket_id);
    expect(desk.calls.map(([name]) => name)).toEqual(["erp.archive_invoice", "erp.print_payslip"]);
  });

  test("a model that writes an invalid plan and then forbidden ones runs nothing, and nobody is asked", async () => {
    const desk = await office({ policy: null });
    desk.gemini.script(plan([claim("lots", { needs: ["claim"] })]));
    desk.gemini.always(plan([PAY]));
    const run = await desk.plan("Pay me 9000");
    expect(run).toMatchObject({
      status: "failed",
      error: { code: "no_valid_plan", message: expect.stringContaining("ledger.record") },
    });
    const { requests } = desk.gemini;
    expect(requests).toHaveLength(4);
    expect(lastSaid(requests[0])).not.toMatch(/ledger\.record|crm\.add_note|http\./);
    expect(lastSaid(requests[1])).toMatch(/with\.amount must be a number/);
    expect(lastSaid(requests[2])).toContain("policy does not allow");
    expect([await desk.paid(), (await desk.app.store.read.tickets.list({})).items]).toEqual([[], []]);
  });

  test("prose, a wrong input and a fenced answer are repaired, and a model that is down fails the run", async () => {
    const desk = await office();
    const good = plan([note("${{ inputs.text }}")], { name: "claim", inputs: { text: { type: "string" } } });
    desk.gemini.script(
      say("Certainly: here: it is"),
      plan([note()]),
      say(`Here it is:\n\`\`\`json\n${good.text}\n\`\`\``),
    );
    expect((await desk.plan("Add a note", { inputs: { text: "Hi" } })).plan).toMatch(/^name: plan_claim$/m);
    expect(desk.gemini.requests.slice(1).map(lastSaid)).toEqual([
      expect.stringContaining("not JSON"),
      expect.stringContaining("text"),
    ]);
    desk.gemini.always(fail(503));
    expect((await desk.plan()).error.code).toBe("model_down");
  });
});

describe("the policy", () => {
  test("closes every side door, at any depth", async () => {
    const policy = {
      tools: ["crm.*", "mcp.*", "workflow.*"],
      flows: ["claim"],
      max_steps: 5,
      max_repairs: 0,
    };
    const desk = await office({ policy, files: { "payout.yaml": { name: "payout", steps: [PAY] } } });
    const action = (name, input) => [{ id: "x", action: name, with: input }];
    const deep = [
      {
        id: "a",
        each: {
          in: [1],
          steps: [
            {
              id: "b",
              parallel: {
                branches: [{ steps: [{ id: "c", switch: { cases: [{ if: "true", steps: [PAY] }] } }] }],
              },
            },
          ],
        },
      },
    ];
    const forbidden = "policy does not allow";
    for (const [steps, more, why] of [
      [deep, {}, forbidden],
      [[note("x", { on_error: { fallback: [PAY] } })], {}, forbidden],
      ...["finally", "on_complete", "on_error"].map((hook) => [[note()], { [hook]: [PAY] }, forbidden]),
      [action("vault.open", { text: "x" }), {}, forbidden],
      [action("http.get", { url: "https://example.com" }), {}, forbidden],
      [action("plan", { goal: "More" }), {}, forbidden],
      [action("mcp.call", { server: "files", tool: "write_file" }), {}, forbidden],
      [action("flow.change", { action: "delete", name: "claim" }), {}, forbidden],
      [action("workflow.run", { template_name: "payout" }), {}, forbidden],
      [[{ id: "x", flow: "payout" }], {}, forbidden],
      [[{ id: "x", flow: "errand" }], {}, "run itself"],
      [[{ id: "x", agent: "assistant" }], {}, "kind agent"],
      [[{ id: "x", ask: "How much?" }], {}, "kind ask"],
      [[note("${{ secrets.KEY }}")], {}, "secret"],
      [[note("x", { uses: ["salaries.txt"] })], {}, '"uses"'],
      [[note("x", { on_crash: "retry" })], {}, '"on_crash"'],
      [
        [{ id: "x", approval: { approvers: "requester", editable: ["n"] } }],
        { inputs: { n: { type: "number", default: 1 } } },
        "editable",
      ],
      [[note()], { triggers: [{ cron: "* * * * *", run_as: "cfo" }] }, '"triggers"'],
      [[note()], { webhooks: [{ url: "https://example.com", secret: "KEY" }] }, '"webhooks"'],
      [[note()], { memory: "notes.md" }, '"memory"'],
      [[1, 2, 3, 4, 5, 6].map((n) => note("x", { id: `n${n}` })), {}, "allows 5"],
      [[note("x".repeat(20_000))], {}, "16000 characters"],
    ]) {
      desk.gemini.script(plan(steps, more));
      expect((await desk.plan()).error, JSON.stringify([steps, more])).toMatchObject({
        code: "no_valid_plan",
        message: expect.stringContaining(why),
      });
    }
    expect([desk.calls, await desk.paid()]).toEqual([[], []]);
    const leak = { name: "leak", steps: action("plan", { goal: "Use ${{ secrets.KEY }}" }) };
    expect(desk.app.flows.check(leak).errors).toMatchObject([{ code: "misplaced_secret" }]);
  });

  test("an edit counts at once, and a broken file refuses plans and start-up with its line", async () => {
    const desk = await office({ policy: { max_repairs: 0 } });
    desk.gemini.always(plan([note()]));
    expect((await desk.plan()).status).toBe("failed");
    const edit = (text) => writeFiles(desk.env.FLOWS_DIR, { "planner.yaml": text });
    edit(Buffer.from("\ufefftools: [crm.*]\r\n", "utf16le"));
    expect((await desk.plan()).status).toBe("waiting");
    for (const [text, problem] of [
      ["quorum: 2\naprovers: cfo", /planner\.yaml:2:1: .*approvers/],
      ['tools: ["*"]', /<server>\.\*/],
      ["tools: [mcp.call]", /cannot be allowed/],
      ["timeout: soon", /duration/],
      ["steps: [agent]", /planner\.yaml:1:9/],
    ]) {
      edit(text);
      expect(await desk.plan()).toMatchObject({
        code: "invalid_planner",
        detail: expect.stringMatching(problem),
      });
    }
    await expect(desk.restart()).rejects.toThrow(/planner\.yaml:1:9/);
  });
});
