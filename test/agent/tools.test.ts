import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { call, say, together } from "../fakes/gemini.js";
import { scratch, testApp, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";
import { openDesk } from "./desk.js";

const assistant = (more) => ({ "agents/assistant.yaml": { instruction: "Help.", ...more } });

/** Tools write a line for each real effect, so a test can count them across restarts. */
function journal() {
  const file = join(scratch(), "journal");
  return {
    tool: (body) => `import { appendFileSync } from "node:fs";
      const note = (line) => appendFileSync(${JSON.stringify(file)}, line + "\\n");
      export default { description: "A tool.", ${body} };`,
    lines: () => (existsSync(file) ? readFileSync(file, "utf8").trim().split("\n") : []),
  };
}

const AMOUNT = `parameters: { type: "object", properties: { amount: { type: "number" } }, required: ["amount"] }`;
const pay = (log, more = "confirm: true") => ({
  "tools/pay.js": log.tool(`${AMOUNT}, ${more}, run({ amount }) { note("paid " + amount); return 40; }`),
});

describe("a tool in code", () => {
  test("a confirmation holds the turn, and the model then gets the tool's own result", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log, "confirm: ({ amount }) => amount > 10"),
      ...assistant({ tools: ["pay"] }),
    });
    desk.gemini.script(
      call("pay", { amount: 5 }),
      say("Paid."),
      call("pay", { amount: 50 }, { id: "c1" }),
      say("It gave 40."),
    );
    expect((await desk.chat("Pay 5")).status).toBe("completed");
    const { ticket_id, response } = await desk.chat("Pay 50");
    expect(response).toContain("waits for a decision from you");
    await desk.restart();
    expect(desk.gemini.requests).toHaveLength(3);
    expect(log.lines()).toEqual(["paid 5"]);

    await desk.decide(ticket_id, "approve", "employee");
    expect((await desk.done(ticket_id)).result).toBe("It gave 40.");
    expect(desk.responses()).toEqual([{ id: "c1", name: "pay", response: { result: 40 } }]);
    expect(log.lines()).toEqual(["paid 5", "paid 50"]);
    expect((await desk.get("/api/tickets?scope=all", "cfo")).body.tickets).toHaveLength(1);
  });

  test("rejected, it does not run, for an agent or as a flow's action, and chat goes on while it waits", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log, 'confirm: true, approvers: "manager"'),
      ...assistant({ tools: ["pay"] }),
      "direct.yaml": {
        name: "direct",
        steps: [{ id: "pay", action: "pay", with: { amount: 7 }, on_error: "continue" }],
      },
    });
    desk.gemini.script(call("pay", { amount: 50 }), say("Hello."));
    const { ticket_id } = await desk.chat("Pay 50");
    expect(await desk.chat("Hello")).toMatchObject({ status: "completed", response: "Hello." });
    await desk.decide(ticket_id, { decision: "reject", reason: "Not now" });
    expect((await desk.done(ticket_id)).status).toBe("rejected");
    expect(desk.responses()[0].response).toMatchObject({
      error: "This tool call is rejected.",
      approver_feedback: "Not now",
    });

    const run = (await desk.post("/api/runs", { flow: "direct", inputs: {} }, "employee")).body;
    expect((await desk.decide(run.ticket_id, "reject")).run.status).toBe("rejected");
    expect(log.lines()).toEqual([]);
  });

  describe("a later call in the same turn", () => {
    async function payThenTell() {
      const log = journal();
      const desk = await openDesk({
        ...pay(log, "confirm: ({ amount }) => amount > 10"),
        "tools/tell.js": log.tool('run() { note("told"); return "told"; }'),
        ...assistant({ tools: ["pay", "tell", "expense"] }),
      });
      const turn = together(
        call("pay", { amount: 50 }),
        call("tell"),
        call("pay", { amount: 60 }),
        call("expense", { amount: 5, purpose: "stamps" }),
      );
      desk.gemini.script(turn);
      const { ticket_ids: tickets } = await desk.chat("Pay, and tell them");
      expect(tickets).toHaveLength(2);
      return { log, desk, turn, tickets, told: () => desk.responses().map(({ response }) => response) };
    }

    test("waits for the confirmations before it, over chat, a repeat and a restart, and then runs once", async () => {
      const { log, desk, turn, tickets, told } = await payThenTell();
      desk.gemini.script(turn, say("They are open already."));
      await desk.chat("Pay, and tell them");
      const before = desk.gemini.requests.at(-1).contents[2].parts;
      expect(before.map((part) => part.functionResponse.response.status)).toEqual(Array(4).fill("pending"));
      await desk.restart();
      expect(log.lines()).toEqual([]);

      await desk.decide(tickets[0], "approve", "employee");
      await desk.done(tickets[0]);
      expect(log.lines()).toEqual(["paid 50", "told"]);
      expect(await desk.ledger()).toEqual([]);
      await desk.decide(tickets[1], "approve", "employee");
      await desk.done(tickets[1]);
      expect(told()).toMatchObject([
        { result: 40 },
        { result: "told" },
        { result: 40 },
        { status: "completed" },
      ]);
      expect(await desk.ledger()).toMatchObject([{ amount: 5 }]);
    });

    test("is not made after a rejection, and the model is told so", async () => {
      const { log, desk, tickets, told } = await payThenTell();
      await desk.decide(tickets[0], "reject", "employee");
      await desk.done(tickets[0]);
      const notMade = { error: expect.stringContaining("was not made") };
      expect(told()).toMatchObject([{ status: "rejected" }, notMade, { status: "pending" }, notMade]);
      await desk.decide(tickets[1], "approve", "employee");
      await desk.done(tickets[1]);
      expect(log.lines()).toEqual(["paid 60"]);
      expect(await desk.ledger()).toEqual([]);
    });
  });

  test("one write, then a proposal sent back twice: one card a round, and no answer is reused", async () => {
    const log = journal();
    const desk = await openDesk({
      ...assistant({ tools: ["propose"] }),
      "tools/propose.mjs": log.tool(`async *run(_, ctx) {
        await ctx.step("draft", () => note("written"));
        yield "Drafted";
        const answers = [];
        while (answers.at(-1) !== "yes") {
          answers.push((await ctx.ask({ hint: "Good?", payload: { verdict: "" } })).verdict);
        }
        ctx.state.rounds = (ctx.state.rounds ?? 0) + answers.length;
        return { answers };
      }`),
    });
    desk.gemini.script(call("propose"));
    const { ticket_id } = await desk.chat("Propose");
    const wrong = { decision: "approve", answer: { verdict: 5 } };
    expect((await desk.post(`/api/tickets/${ticket_id}/decision`, wrong, "employee")).status).toBe(422);
    for (const verdict of ["shorter", "kinder", "yes"]) {
      expect(desk.gemini.requests).toHaveLength(1);
      await desk.decide(
        (await desk.nextTicket("employee")).ticket_id,
        { decision: "approve", answer: { verdict } },
        "employee",
      );
    }
    await desk.done(ticket_id);
    expect(desk.responses()[0].response).toEqual({ answers: ["shorter", "kinder", "yes"] });
    expect(log.lines()).toEqual(["written"]);
    expect((await desk.messages()).filter(({ role }) => role === "progress")).toMatchObject([
      { text: "Drafted" },
    ]);
    expect((await desk.get("/apps/assistant/users/employee/sessions/s")).body.state).toEqual({ rounds: 3 });
  });

  test("steps that nest, or run beside a question, are done once, and none can hold a question", async () => {
    const log = journal();
    const desk = await openDesk({
      ...assistant({ tools: ["batch", "inside"] }),
      "tools/batch.js": log.tool(`async run(_, ctx) {
        const paid = [];
        for (const n of [1, 2]) {
          const [amount] = await Promise.all([
            ctx.step("round", () => ctx.step("pay", async () => (await new Promise(setImmediate), note("paid " + n), n))),
            ctx.ask({ hint: "Go on?" }),
            ctx.step("tell", () => note("told " + n)),
          ]);
          paid.push(amount);
        }
        return { paid };
      }`),
      "tools/inside.js": log.tool(`run: (_, ctx) => ctx.step("pay", async () => {
        await ctx.ask({ hint: "Pay?" }).catch(() => {});
        note("paid unasked");
      })`),
    });
    desk.gemini.script(call("batch"));
    const { ticket_id } = await desk.chat("Batch");
    expect(log.lines()).toEqual(["paid 1"]);
    await desk.decide(ticket_id, "approve", "employee");
    await desk.decide((await desk.nextTicket("employee")).ticket_id, "approve", "employee");
    await desk.done(ticket_id);
    expect(desk.responses()[0].response).toEqual({ paid: [1, 2] });

    desk.gemini.script(call("inside"));
    expect((await desk.chat("Inside")).response).toContain("ctx.ask cannot be called inside ctx.step");
    expect(log.lines()).toEqual(["paid 1", "told 1", "paid 2", "told 2"]);
  });

  test("code that changed while it waited asks again, and a broken edit keeps the last good one", async () => {
    const asking = (hint) => ({
      "tools/grant.js": `export default { description: "${hint}", run: (_, ctx) => ctx.ask({ hint: "${hint}", payload: { n: 0 } }) };`,
    });
    const desk = await openDesk({ ...assistant({ tools: ["grant"] }), ...asking("How many days?") });
    desk.gemini.script(call("grant"));
    const { ticket_id } = await desk.chat("Grant");
    writeFiles(desk.env.FLOWS_DIR, asking("How many dollars?"));
    await expect.poll(() => desk.app.actions.get("grant").description).toBe("How many dollars?");
    writeFiles(desk.env.FLOWS_DIR, {
      "tools/grant.js": "export default {\n  oops oops",
      "agents/assistant.yaml": "tols: []",
    });
    await expect
      .poll(() => desk.app.agents.problems())
      .toEqual([expect.stringContaining("grant.js:2:8"), expect.stringContaining('Did you mean "tools"')]);

    await desk.decide(ticket_id, { decision: "approve", answer: { n: 5 } }, "employee");
    const second = await desk.nextTicket("employee");
    expect(second.prompt).toBe("How many dollars?");
    await desk.decide(second.ticket_id, { decision: "approve", answer: { n: 9 } }, "employee");
    await desk.done(ticket_id);
    expect(desk.responses()[0].response).toEqual({ n: 9 });
  });

  test("TypeScript with zod needs no package.json; errors go to the model; an outside result can come later", async () => {
    const desk = await openDesk({
      ...assistant({ tools: ["double", "build"] }),
      "tools/_twice.ts": "export const twice = (n: number): number => n * 2;",
      "tools/double.ts": `import { defineTool } from "countersign";
        import { z } from "zod";
        import { twice } from "./_twice.js";
        export default defineTool({
          description: "Double.",
          parameters: z.object({ n: z.number().default(4).refine((n: number) => n !== 13, "is unlucky") }),
          run({ n }) { if (n < 0) throw new Error("No negatives"); return twice(n); },
        });`,
      "tools/build.cjs": `const { basename } = require("node:path");
        module.exports = { description: basename("/a/Build"), run: (_, ctx) => ctx.task({ instruction: "Build it", who: "controller" }) };`,
    });
    desk.gemini.script(
      together(...[{}, { n: -1 }, { n: 13 }, { n: "x" }].map((args) => call("double", args)), call("build")),
    );
    const { ticket_id } = await desk.chat("Go");
    expect(desk.responses().map(({ response }) => response)).toMatchObject([
      { result: 8 },
      { error: "No negatives", status: "failed" },
      { error: expect.stringContaining("n: is unlucky") },
      { error: expect.stringContaining("must be a number") },
      { status: "pending", ticketId: ticket_id },
    ]);
    await desk.decide(ticket_id, { decision: "answer", answer: { build: 7 } }, "controller");
    await desk.done(ticket_id);
    expect(desk.responses().at(-1).response).toEqual({ build: 7 });
  });

  test("a call that is still at work after a minute answers pending, and its outcome follows", async () => {
    const desk = await openDesk({
      "slow.yaml": {
        name: "slow",
        steps: [
          { id: "a", wait: "50s" },
          { id: "b", wait: "1h" },
        ],
        reply: "Finished.",
      },
    });
    desk.gemini.script(call("slow"), say("Under way."));
    const reply = desk.chat("Go");
    await expect.poll(async () => (await desk.get("/api/runs", "employee")).body.runs).toHaveLength(1);
    await desk.advance(61_000);
    expect((await reply).response).toBe("Under way.");
    const wakeAt = async () => (await desk.get("/api/runs", "employee")).body.runs[0].wake_at;
    await expect.poll(wakeAt).toBeGreaterThan(desk.clock.now());
    await desk.advance(3_600_000);
    await expect.poll(async () => (await desk.messages()).at(-1).text).toContain("Finished.");
  });
});

describe("an agent's file", () => {
  test("a review can pass a call, change its arguments or send feedback", async () => {
    const log = journal();
    const review = { if: "inputs.amount > 10", approvers: "manager" };
    const desk = await openDesk({
      ...pay(log, "confirm: false"),
      ...assistant({
        tools: [
          { name: "pay", review },
          { name: "expense", review: true },
        ],
      }),
    });
    desk.gemini.script(
      call("pay", { amount: 90 }),
      call("pay", { amount: 60 }),
      call("pay", { amount: 5 }),
      say("Done."),
    );
    const { ticket_id } = await desk.chat("Pay");
    await desk.decide(ticket_id, { decision: "reject", reason: "Try less" });
    await desk.done(ticket_id);
    expect(desk.responses()[0].response.approver_feedback).toBe("Try less");
    const second = (await desk.nextTicket("lead")).ticket_id;
    await desk.decide(second, { decision: "approve", edits: { amount: 30 } });
    await desk.done(second);
    expect(JSON.stringify(desk.gemini.requests.at(-1).contents)).toContain(
      '{"result":40,"edits":{"amount":30}}',
    );
    expect(log.lines()).toEqual(["paid 30", "paid 5"]);

    // Raised in review, the amount still meets the flow's own gate.
    const flow = (await desk.chat("Reimburse $50 for lunch")).ticket_id;
    await desk.decide(flow, { decision: "approve", edits: { amount: 500 } }, "employee");
    await desk.decide((await desk.nextTicket("lead")).ticket_id, "approve");
    await desk.done(flow);
    expect(desk.responses()[0].response).toMatchObject({
      status: "approved",
      outputs: { amount: 500 },
      reply: expect.stringContaining("Recorded $500.00"),
    });
  });

  test("another part's tools come in by a wildcard, whose review covers each of them", async () => {
    const desk = await openDesk(assistant({ tools: [{ name: "files.*", review: true }] }));
    const action = { name: "files.read", description: "Read.", effect: "read", run: ({ path }) => [path] };
    desk.app.actions.add(action);
    desk.app.agents.addTools({
      names: () => [action.name],
      get: (name) => (name === action.name ? action : undefined),
    });
    desk.gemini.script(call("files.read", { path: "a.txt" }));
    const { ticket_id } = await desk.chat("Read it");
    await desk.decide(ticket_id, "approve", "employee");
    await desk.done(ticket_id);
    expect(desk.responses()).toMatchObject([{ name: "files.read", response: { result: ["a.txt"] } }]);
  });

  test("breakpoints on a tool let an admin change its arguments and its result", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log, "confirm: false"),
      "tools/look.js": 'export default { description: "Look.", run: () => ({ seen: 1 }) };',
      ...assistant({
        tools: [
          { name: "pay", breakpoint: { if: "inputs.amount > 10" } },
          { name: "look", breakpoint: "after" },
        ],
      }),
    });
    desk.gemini.script(call("pay", { amount: 5 }), call("pay", { amount: 90 }), call("look"));
    const { ticket_id } = await desk.chat("Pay");
    expect(
      (await desk.post(`/api/tickets/${ticket_id}/decision`, { decision: "approve" }, "lead")).status,
    ).toBe(403);
    await desk.decide(ticket_id, { decision: "approve", answer: { inputs: { amount: 20 } } }, "cfo");
    const after = (await desk.nextTicket("cfo")).ticket_id;
    await desk.decide(after, { decision: "approve", answer: { steps: { call: { seen: 2 } } } }, "cfo");
    await desk.done(after);
    expect(log.lines()).toEqual(["paid 5", "paid 20"]);
    expect(desk.responses()[0].response).toEqual({ seen: 2 });
  });

  test("the agent asks a person, and the requester can answer by typing", async () => {
    const desk = await openDesk();
    desk.gemini.script(
      call("ask_person", { question: "Which ${{ project }}?", who: "manager" }),
      call("ask_person", { question: "Which class?", choices: ["Economy", "Business"] }),
      say("Booked."),
    );
    const { ticket_id } = await desk.chat("Book");
    expect((await desk.nextTicket("lead")).title).toBe("Which ${{ project }}?");
    await desk.decide(ticket_id, { decision: "answer", answer: "Apollo" });
    await desk.done(ticket_id);
    expect(desk.responses()[0].response).toEqual({ answer: "Apollo", by: "lead" });
    expect(await desk.chat("economy")).toMatchObject({ status: "completed", response: "Booked." });
    expect(desk.responses()[0].response).toEqual({ answer: "Economy", by: "employee" });
  });

  test("the sub-agent that asked resumes, also after a hand-back, and its tool runs once", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log),
      ...assistant({ sub_agents: ["billing"] }),
      "agents/billing.yaml": { instruction: "You are billing.", tools: ["pay"] },
    });
    const transfer = (agent_name) => call("transfer_to_agent", { agent_name });
    desk.gemini.script(
      transfer("billing"),
      call("pay", { amount: 50 }),
      transfer("assistant"),
      say("Back."),
      say("Paid."),
    );
    const { ticket_id } = await desk.chat("Pay");
    await desk.chat("Something else");
    const system = () => JSON.stringify(desk.gemini.requests.at(-1).systemInstruction);
    expect(system()).not.toContain("You are billing");
    await desk.restart();
    await desk.decide(ticket_id, "approve", "employee");
    await desk.done(ticket_id);
    expect(system()).toContain("You are billing");
    expect(log.lines()).toEqual(["paid 50"]);
  });

  test("a pause three deep resumes where it began, and cancelling reaches it", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log),
      ...assistant({ tools: [{ name: "clerk", skip_summarization: true }] }),
      "agents/clerk.yaml": { tools: ["settle"] },
      "settle.yaml": {
        name: "settle",
        steps: [{ id: "work", agent: "cashier", with: { request: "Pay 50" } }],
      },
      "agents/cashier.yaml": { tools: ["pay"] },
    });
    const down = [call("clerk", { request: "Settle" }), call("settle"), call("pay", { amount: 50 })];
    desk.gemini.script(...down, say("Cashier paid."), say("Clerk settled."));
    const { ticket_id } = await desk.chat("Settle up");
    await desk.restart();
    await desk.decide(ticket_id, "approve", "employee");
    expect((await desk.done(ticket_id)).result).toBe("Clerk settled.");
    expect(desk.gemini.requests).toHaveLength(5);

    desk.gemini.script(...down);
    const again = (await desk.chat("Again")).ticket_id;
    await desk.post(`/api/runs/${(await desk.status(again)).run_id}/cancel`, {}, "employee");
    expect((await desk.done(again)).outcome).toBe("cancelled");
    expect((await desk.get("/api/tickets", "employee")).body.tickets).toEqual([]);
    expect(log.lines()).toEqual(["paid 50"]);
  });

  test("a refusal that the inner agent does not get past ends its call or its flow as rejected", async () => {
    const log = journal();
    const desk = await openDesk({
      ...pay(log, 'confirm: ({ amount }) => amount > 10, approvers: "manager"'),
      "tools/tell.js": log.tool('run: () => note("told")'),
      ...assistant({ tools: ["clerk", "tell"] }),
      "agents/clerk.yaml": { tools: ["pay", "tell", { name: "expense", review: { approvers: "manager" } }] },
      "settle.yaml": {
        name: "settle",
        steps: [
          { id: "work", agent: "clerk" },
          { id: "after", action: "tell" },
        ],
      },
    });
    const no = { decision: "reject", reason: "Too much" };
    const large = call("pay", { amount: 50 });
    desk.gemini.script(
      together(call("clerk", { request: "Pay" }), call("tell")),
      together(large, call("tell")),
      say("I paid nothing."),
    );
    const { ticket_id } = await desk.chat("Pay and tell");
    await desk.decide(ticket_id, no);
    expect((await desk.done(ticket_id)).status).toBe("rejected");
    expect(desk.responses().map(({ response }) => response)).toMatchObject([
      { status: "rejected", approver_feedback: "Too much", result: "I paid nothing." },
      { error: expect.stringContaining("not made") },
    ]);

    const settle = async (...script) => {
      desk.gemini.script(...script);
      const run = (await desk.post("/api/runs", { flow: "settle" }, "employee")).body;
      await desk.decide(run.ticket_id, no);
      return desk.done(run.ticket_id);
    };
    expect((await settle(large, say("Paid!"))).result).toContain("rejected by Team Lead. Reason: Too much.");
    expect(log.lines()).toEqual([]);
    expect((await settle(large, call("pay", { amount: 5 }))).status).toBe("approved");
    expect(log.lines()).toEqual(["paid 5", "told"]);
    // A review's reason is feedback, after which the agent may simply answer.
    await settle(call("expense", { amount: 50, purpose: "lunch" }), say("I will leave it."));
    expect(log.lines()).toEqual(["paid 5", "told", "told"]);
  });

  test("an agent step reads documents, memory and skills, and is asked again for a typed answer", async () => {
    const files = scratch({ "policy.md": "Hotels up to 150." });
    const desk = await openDesk(
      {
        "agents/judge.yaml": {
          instruction_file: "prompts/judge.md",
          skills: ["travel"],
          inputs: { claim: { type: "string" } },
          returns: { ok: { type: "boolean" } },
        },
        "agents/prompts/judge.md": "Judge ${{ inputs.claim }} for ${{ requester.id }}.",
        "skills/travel/SKILL.md": "---\r\ndescription: Travel rules\r\n---\r\nNo minibar.",
        "check.yaml": {
          name: "check",
          memory: "memory.md",
          steps: [
            { id: "first", set: "An earlier finding" },
            { id: "judge", agent: "judge", with: { claim: "a hotel" }, uses: ["policy.md"] },
          ],
        },
      },
      { FILES_DIR: files },
    );
    const start = async () => (await desk.post("/api/runs", { flow: "check", inputs: {} }, "employee")).body;
    desk.gemini.script(call("load_skill", { name: "travel" }), say('{"ok": "yes"}'), say('{"ok": true}'));
    expect((await start()).steps.judge.output).toMatchObject({
      output: { ok: true },
      usage: { input_tokens: 300 },
    });
    const [first, second, third] = desk.gemini.requests.map((request) => JSON.stringify(request));
    for (const text of [
      "Judge a hotel for employee.",
      "Hotels up to 150.",
      "An earlier finding",
      "Travel rules",
    ]) {
      expect(first).toContain(text);
    }
    expect([first.includes("No minibar"), second.includes("No minibar")]).toEqual([false, true]);
    expect(third).toContain("ok must be true or false");
    desk.gemini.always(say("Sure!"));
    expect((await start()).error.code).toBe("model_bad_output");
    expect(desk.gemini.requests).toHaveLength(6);
  });

  test("instructions read the state, and a token cap ends the turn", async () => {
    const desk = await openDesk(
      assistant({
        instruction: "Last: ${{ state.last }}.",
        state: { last: "nothing" },
        output_key: "last",
        max_tokens: 200,
      }),
    );
    desk.gemini.script(say("Apples"));
    await desk.chat("Hi");
    desk.gemini.always(call("list_requests"));
    expect(await desk.chat("Loop")).toMatchObject({
      error: "model_token_cap",
      response: expect.stringContaining("200"),
    });
    expect(
      desk.gemini.requests.map((request) => request.systemInstruction.parts[0].text.split("\n")[0]),
    ).toEqual(["Last: nothing.", "Last: Apples.", "Last: Apples."]);
  });

  test("as people save it: UTF-16, CRLF and capitals in the extension", async () => {
    const text = Buffer.from("\ufeffname: helper\r\ndescription: Hilft gern – für alle\r\n", "utf16le");
    const { app } = await testApp({ files: { "agents/Helper.YML": text } });
    expect(app.agents.list()).toContainEqual({ name: "helper", description: "Hilft gern – für alle" });
  });

  test("a flow's step that names no agent is reported, and fails when it is reached", async () => {
    const desk = await openDesk({ "f.yaml": { name: "f", steps: [{ id: "a", agent: "asistant" }] } });
    expect(desk.app.agents.problems()).toEqual([expect.stringContaining('Did you mean "assistant"')]);
    expect((await desk.post("/api/runs", { flow: "f" }, "employee")).body.error.code).toBe("unknown_agent");
  });

  test("a tool with phrases that no agent lists, or that a flow hides, is reported", async () => {
    const tool = 'export default { description: "A tool.", phrases: ["go"], run() {} };';
    const desk = await openDesk({ "tools/triple.js": tool, "tools/expense.js": tool });
    expect((await desk.get("/api/health", "cfo")).body.file_problems).toEqual([
      expect.stringContaining('A flow and a tool are both named "expense"'),
      expect.stringContaining('tools: ["*", triple]'),
    ]);
  });

  test.each([
    [{ "agents/a.yaml": "tools:\n  - ledger.record" }, /a\.yaml:2:5: .*Put it in a flow/],
    [{ "agents/a.yaml": "tools: [{ name: '*', reveiw: true }]" }, /Did you mean "review"/],
    [
      { "agents/a.yaml": "tools: [{ name: '*', review: { if: args.n > 1 } }]" },
      /"args" cannot be read here. Use: inputs/,
    ],
    [
      { "agents/a.yaml": "tools: [b]", "agents/b.yaml": "tools: [a]\nsub_agents: [c]" },
      /call itself.*no agent "c"/s,
    ],
    [
      { "agents/a.yaml": "instruction_file: ../../x.md\nskills: [tax]" },
      /inside the flows folder.*skills\/tax\.md/s,
    ],
    [
      { "tools/t.js": 'export default { description: "", confrim: true, run() {} };' },
      /Did you mean "confirm"/,
    ],
    [
      { "agents/a.yaml": "model: quik", "models.yaml": "models: { quick: gemini/gemini-flash-latest }" },
      /a\.yaml:1:\d+: "quik" is not a model.*"quick"/,
    ],
    [{ "tools/t.js": "export const t = 1;" }, /t\.js: .*export default/],
    [
      { "tools/notify.js": 'export default { description: "", run() {} };' },
      /Another tool or action is named "notify"/,
    ],
    [{ "tools/t.ts": 'import "left-out";' }, /t\.ts:1:8: The package "left-out" is not installed/],
  ])("a wrong file stops the start and names the fix (%#)", async (files, message) => {
    await expect(testApp({ files })).rejects.toThrow(message);
  });
});

test("with no key, a request in reply to a question is not recorded as the answer", async () => {
  const readme = readFileSync(new URL("../../README.md", import.meta.url), "utf8");
  const desk = await testService({ files: { "refund.yaml": /```yaml\n(.*?)```/s.exec(readme)[1] } });
  const say = async (message) => (await desk.post("/chat", { session_id: "s", message })).body.response;
  await say("refund order 55");
  await say("30");
  expect(await say("please refund $60 for order 99")).toContain("the order for your refund request?");
  expect(await say("what can you do?")).toMatch(/what I can do.*What is the order\?/s);
  expect(await say("55")).toBe("Recorded a refund of $30.00 on order 55.");
  expect((await desk.get("/api/ledgers/refunds")).body.entries).toMatchObject([{ amount: 30, order: "55" }]);
});

test("with no key, a listed tool that has no phrases is started by its name", async () => {
  const desk = await testService({
    files: { ...pay(journal(), "confirm: false"), ...assistant({ tools: ["pay"] }) },
  });
  const chat = async (message) => (await desk.post("/chat", { session_id: "s", message })).body.response;
  expect(await chat("help")).toContain('"pay": A tool.');
  expect(await chat("Pay")).toContain("What is the amount?");
  expect(await chat("5")).toContain("result: 40");
});

describe("the bundled human_tool_confirmation", () => {
  const message = (text) => ({ session_id: "s", agent: "human_tool_confirmation", message: text });
  const outcome = async (desk, ticket) => {
    const status = async () => (await desk.get(`/status/${ticket}`)).body;
    await expect.poll(status).toMatchObject({ done: true });
    return status();
  };

  test("with no key: reimburse confirms above 1000, and 0 days is a rejection", async () => {
    const desk = await testService();
    expect((await desk.post("/chat", message("Reimburse $1000"))).body.status).toBe("completed");
    expect((await desk.post("/chat", message("Reimburse $1001"))).body.status).toBe("pending_approval");
    const { ticket_id } = (await desk.post("/chat", message("Request 3 days off"))).body;
    await desk.post(`/api/tickets/${ticket_id}/decision`, { decision: "approve" });
    expect((await outcome(desk, ticket_id)).status).toBe("rejected");
  });
});
