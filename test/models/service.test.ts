import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { fakeGemini, say } from "../fakes/gemini.js";
import { BUNDLED_FLOWS, PEOPLE, scratch } from "../support/app.js";
import { testService } from "../support/service.js";
import { PROVIDERS, started } from "./support.js";

const EXPENSE = readFileSync(join(BUNDLED_FLOWS, "expense.yaml"), "utf8");

test.each(PROVIDERS)("$name pauses, chats on, and resumes after a restart", async ({ name, fake }) => {
  const model = await started(fake);
  const aliases = { default: "main", models: { main: { model: name, thinking_level: "low" } } };
  const service = await testService({
    env: model.env,
    files: { "expense.yaml": EXPENSE, "models.yaml": aliases },
  });
  const chat = async (message) =>
    (await service.post("/chat", { session_id: "s", user_id: "employee", message })).body;

  const { status, ticket_id: ticket } = await chat("Reimburse $200 for conference travel");
  expect(status).toBe("pending_approval");
  expect(await chat("What else can you do?")).toMatchObject({
    status: "completed",
    response: "I can help with expenses.",
  });
  await service.restart();
  await service.post(`/api/tickets/${ticket}/decision`, { decision: "approve" }, "lead");
  await expect
    .poll(async () => (await service.get(`/status/${ticket}`, "employee")).body)
    .toMatchObject({
      status: "approved",
      result: expect.stringMatching(/^Your request is approved\. Recorded \$200/),
    });
  expect(JSON.stringify(model.requests.at(-1))).toContain("What else can you do?");
  expect(model.refusals).toEqual([]);
});

describe("llm.call", () => {
  const SCHEMA = {
    type: "object",
    properties: { category: { enum: ["travel", "meals"] } },
    required: ["category"],
  };

  async function open(given, { keyless = false, step = {}, env = {} } = {}) {
    const gemini = await started(fakeGemini);
    const flow = {
      name: "sort",
      steps: [{ id: "ask", action: "llm.call", with: { prompt: "Sort it.", ...given }, ...step }],
    };
    const service = await testService({
      env: { ...(keyless ? {} : gemini.env), ...env },
      files: { "sort.yaml": flow },
    });
    const run = async () => (await service.post("/api/runs", { flow: "sort", inputs: {} })).body;
    return { gemini, service, run };
  }

  test("asks again until the answer fits its schema, and adds up the tokens", async () => {
    const { gemini, run } = await open({ schema: SCHEMA, data: { purpose: "taxi" } });
    gemini.script(
      say("Travel, I think."),
      say('{"category": "cars"}'),
      say('```json\n{"category": "travel"}\n```'),
    );
    expect((await run()).steps.ask.output).toMatchObject({
      value: { category: "travel" },
      cached: false,
      usage: { input_tokens: 300, output_tokens: 60 },
    });
    expect(gemini.requests[0].generationConfig.responseJsonSchema).toEqual(SCHEMA);
    expect(gemini.requests[0].contents[0].parts[0].text).toContain('{"purpose":"taxi"}');
    expect(gemini.requests[2].contents.at(-1).parts[0].text).toContain(
      "category must be one of: travel, meals",
    );
  });

  test.each([
    [{ reasks: 1 }, "model_bad_output", 2],
    [{ token_cap: 110 }, "model_token_cap", 1],
    [{ token_cap: 110, prompt: "Long. ".repeat(500) }, "model_token_cap", 0],
  ])("stops at its bounds: %#", async (bounds, code, requests) => {
    const { gemini, run } = await open({ schema: SCHEMA, ...bounds });
    gemini.always(say("No JSON from me."));
    expect(await run()).toMatchObject({ status: "failed", error: { code } });
    expect(gemini.requests).toHaveLength(requests);
  });

  test("keeps an answer for as long as `cache` says, across a restart", async () => {
    const { gemini, service, run } = await open({ cache: "1h" });
    gemini.script(say("First."), say("Second."));
    await run();
    await service.restart();
    expect((await run()).steps.ask.output).toMatchObject({
      text: "First.",
      cached: true,
      usage: { input_tokens: 0 },
    });
    await service.advance(2 * 3_600_000);
    expect((await run()).steps.ask.output).toMatchObject({ text: "Second.", cached: false });
  });

  test("reads the documents that the step uses", async () => {
    const env = { FILES_DIR: scratch({ "policy.md": "Taxis count as travel." }) };
    const { gemini, run } = await open({}, { step: { uses: ["policy.md"] }, env });
    await run();
    expect(gemini.requests[0].contents[0].parts[0].text).toMatch(
      /policy\.md.*Taxis count as travel\..*Sort it\./s,
    );
  });

  test("spends nothing on a schema that is itself wrong", async () => {
    const { gemini, run } = await open({ schema: { type: "objekt" } });
    expect((await run()).error.message).toMatch(/schema/i);
    expect(gemini.requests).toEqual([]);
  });

  test("says that it needs a key", async () => {
    const { run } = await open({}, { keyless: true });
    expect((await run()).error).toMatchObject({
      code: "model_key",
      message: expect.stringContaining("GOOGLE_API_KEY"),
    });
  });
});

describe("with no model key", () => {
  async function open() {
    const service = await testService();
    const chat = async (message) =>
      (await service.post("/chat", { session_id: "s", user_id: "employee", message })).body;
    const status = async (ticket) => (await service.get(`/status/${ticket}`, "employee")).body;
    const decide = (ticket, decision) => service.post(`/api/tickets/${ticket}/decision`, decision, "lead");
    return { service, chat, status, decide };
  }

  test("a small request is recorded, and a foreign one waits in its own currency", async () => {
    const { service, chat, status, decide } = await open();
    expect(await chat("Reimburse $50 for lunch")).toMatchObject({
      status: "completed",
      response: expect.stringMatching(/^Recorded \$50/),
    });
    const { ticket_id: ticket, response } = await chat("REIMBURSE 12,50 € FOR a taxi");
    expect(response).toContain("needs approval");
    await decide(ticket, { decision: "approve", edits: { amount: 10 } });
    await expect
      .poll(async () => (await status(ticket)).result)
      .toMatch(/was approved by lead.*changed Amount to €10.00.*Recorded €10/);
    const { entries } = (await service.get("/api/ledgers/reimbursements", "employee")).body;
    expect(entries).toMatchObject([
      { amount: 50, currency: "USD" },
      { amount: 10, currency: "EUR" },
    ]);
  });

  test("an access that is running is listed, and can be given up", async () => {
    const { service, chat, decide } = await open();
    const { ticket_id: ticket } = await chat("Give me access to the wiki for 2 hours");
    expect((await chat("status")).response).toMatch(/^Your open requests:\n1\. .* is waiting for .*$/);
    await decide(ticket, { decision: "approve" });
    expect((await chat("status")).response).toBe(
      "Your open requests:\n1. Temporary access (the wiki, hours 2) is under way.",
    );
    expect((await chat("cancel my temporary access")).response).toContain("withdrawn");
    await expect
      .poll(async () => (await service.get("/api/ledgers/access", "employee")).body.entries)
      .toMatchObject([{ action: "grant" }, { action: "revoke" }]);
  });

  test("a quorum is named as on the card, while it waits and once it has approved", async () => {
    const gate = { id: "both", approval: { approvers: ["lead", "cfo", "controller"], quorum: 2 } };
    const files = {
      "people.yaml": PEOPLE,
      "party.yaml": { name: "party", phrases: ["party"], steps: [gate] },
    };
    const service = await testService({ files });
    const { body } = await service.post("/chat", { session_id: "s", message: "party" }, "employee");
    expect(body.response).toContain("waiting for 2 of Team Lead, Finance Chief and Controller");
    for (const who of ["lead", "controller"])
      await service.post(`/api/tickets/${body.ticket_id}/decision`, { decision: "approve" }, who);
    await expect
      .poll(async () => (await service.get(`/status/${body.ticket_id}`)).body.result)
      .toContain("approved by Team Lead and Controller");
  });

  test("an open question outlasts a restart and another request's outcome", async () => {
    const { service, chat, status, decide } = await open();
    const { ticket_id: ticket } = await chat("Reimburse $200 for travel");
    expect((await chat("Reimburse 1.200 € for a hotel")).response).toContain("could mean 1200 or 1.2");
    await decide(ticket, { decision: "reject", reason: "No receipt." });
    await expect
      .poll(async () => (await status(ticket)).result)
      .toBe("Your expense request ($200.00, travel, USD) was rejected by lead. Reason: No receipt.");
    await service.restart();
    expect((await chat("1200")).status).toBe("pending_approval");
    expect((await chat("status")).response).toMatch(/Expense \(€1,200.00, a hotel, EUR\) is waiting for/);
  });

  test("an edit is told in its currency, and a failure after approval is told once", async () => {
    const flow = {
      name: "refund",
      phrases: ["refund {amount}"],
      inputs: { amount: { type: "number", format: "money" }, currency: { type: "string", default: "USD" } },
      steps: [
        { id: "gate", approval: { editable: { amount: "lower" } } },
        { id: "pay", action: "workflow.fail", with: { reason: "The bank refused." } },
      ],
    };
    const service = await testService({ files: { "refund.yaml": flow } });
    const { ticket_id } = (await service.post("/chat", { session_id: "s", message: "refund 90" })).body;
    const decision = { decision: "approve", edits: { amount: 80 } };
    await service.post(`/api/tickets/${ticket_id}/decision`, decision, "lead");
    await expect
      .poll(async () => (await service.get(`/status/${ticket_id}`)).body.result)
      .toBe(
        "Your refund request ($80.00, USD) failed: The bank refused. The approver changed Amount to $80.00.",
      );
  });

  test("a repeat points to the open ticket, can be insisted on, and either can be cancelled", async () => {
    const { chat, status } = await open();
    const first = await chat("Reimburse $200 for travel");
    expect(await chat("Reimburse $200 for travel")).toMatchObject({
      ticket_id: first.ticket_id,
      response: expect.stringContaining("already"),
    });
    const second = await chat("Send it anyway");
    expect([second.status, second.ticket_id === first.ticket_id]).toEqual(["pending_approval", false]);

    const { response } = await chat("Cancel my expense");
    const number = response.split("\n").find((line) => line.includes(second.ticket_id))[0];
    expect((await chat(number)).response).toBe("Your request was withdrawn.");
    await expect.poll(async () => (await status(second.ticket_id)).outcome).toBe("cancelled");
    expect((await chat("cancel my time off")).response).toContain("Which one");
    expect((await status(first.ticket_id)).status).toBe("pending");
    await chat(`cancel ${first.ticket_id}`);
    expect((await chat("What is pending?")).response).toBe("You have no open requests.");
  });
});
