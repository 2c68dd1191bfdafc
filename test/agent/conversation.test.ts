import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Live } from "../../src/agent/conversation/live.js";
import { keyOf, readConversation } from "../../src/agent/conversation/record.js";
import { historyOf } from "../../src/agent/history.js";
import {
  blocked,
  call,
  checkHistory,
  cut,
  fail,
  hang,
  held,
  malformed,
  say,
  signatureOf,
  together,
} from "../fakes/gemini.js";
import { as } from "../support/app.js";
import { testService } from "../support/service.js";
import { openDesk } from "./desk.js";

const expense = (amount, purpose, id = undefined) => call("expense", { amount, purpose }, { id });

async function streamed(desk, message, onText = () => {}) {
  const response = await fetch(`${desk.url}/chat/stream`, {
    method: "POST",
    headers: { "content-type": "application/json", "x-countersign-user": "employee" },
    body: JSON.stringify({ session_id: "s", message }),
  });
  let body = "";
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    body += chunk;
    if (body.includes("event: text")) onText();
  }
  return [...body.matchAll(/^event: (\w+)\ndata: (.*)$/gm)].map(([, event, data]) => ({
    event,
    ...JSON.parse(data),
  }));
}

function gate() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

describe("a request in chat", () => {
  test("a small one completes at once, and a large one waits for the manager", async () => {
    const desk = await openDesk();
    const small = await desk.chat("Reimburse $50 for lunch");
    expect(small).toEqual({
      status: "completed",
      response: expect.stringContaining("Recorded"),
      ticket_id: null,
      ticket_ids: [],
    });
    expect(desk.responses()[0].response).toMatchObject({ status: "completed", outputs: { amount: 50 } });
    const system = JSON.stringify(desk.gemini.requests[0].systemInstruction);
    expect(system).toContain("Example Employee");
    expect(system).toMatch(/Today is \w+day, \d{4}-\d\d-\d\d/);

    const large = await desk.chat("Reimburse $200 for conference travel");
    expect(large).toMatchObject({ status: "pending_approval", ticket_ids: [large.ticket_id] });
    expect(await desk.ledger()).toHaveLength(1);
    desk.gemini.script(say("Good news: it is recorded."));
    await desk.decide(large.ticket_id, "approve");
    expect(await desk.done(large.ticket_id)).toMatchObject({
      status: "approved",
      result: "Good news: it is recorded.",
    });
    expect((await desk.ledger()).map(({ amount }) => amount)).toEqual([50, 200]);
  });

  test("the outcome comes last, after an exchange in between that used another tool", async () => {
    const desk = await openDesk();
    desk.gemini.script(
      expense(200, "travel", "c1"),
      say("Sent."),
      call("list_requests"),
      say("Still waiting."),
    );
    const { ticket_id } = await desk.chat("Pay my travel");
    await desk.chat("Any news?");
    expect(desk.responses()[0].response.requests).toMatchObject([
      { ticketId: ticket_id, waiting_for: "Team Lead" },
    ]);
    await desk.decide(ticket_id, "approve");
    await desk.done(ticket_id);
    expect(desk.responses()).toMatchObject([
      {
        id: "c1",
        name: "expense",
        response: { status: "approved", ticketId: ticket_id, outputs: { amount: 200 } },
      },
    ]);
    expect(JSON.stringify(desk.gemini.requests.at(-1).contents)).toMatch(
      /Any news.*list_requests.*Still waiting.*"c1"/,
    );
  });

  test("three gated calls keep their turn and signature over a restart, and each gets its own verdict", async () => {
    const desk = await openDesk();
    desk.gemini.script(together(expense(200, "a", "c1"), expense(300, "b", "c2"), expense(400, "c", "c3")));
    const { ticket_ids: tickets } = await desk.chat("Three things");
    expect(new Set(tickets).size).toBe(3);
    const original = desk.gemini.requests.at(-1).contents.at(-2);
    expect(original.parts.map((part) => part.thoughtSignature)).toEqual([
      signatureOf("expense"),
      undefined,
      undefined,
    ]);
    await desk.restart();

    const rounds = [
      [2, "approve", ["pending", "pending", "approved"]],
      [0, "reject", ["rejected", "pending", "approved"]],
      [1, "approve", ["rejected", "approved", "approved"]],
    ];
    for (const [index, decision, statuses] of rounds) {
      await desk.decide(tickets[index], decision);
      await desk.done(tickets[index]);
      expect(desk.gemini.requests.at(-1).contents.at(-2)).toEqual(original);
      expect(desk.responses().map(({ response }) => response.status)).toEqual(statuses);
      expect(desk.responses().map(({ response }) => response.ticketId)).toEqual(tickets);
    }
    expect((await desk.ledger()).map(({ amount }) => amount)).toEqual([400, 300]);
  });

  test("a streamed call with no id has one id in the conversation, the run and the outcome", async () => {
    const desk = await openDesk();
    // The model holds back the rest until its first word has arrived, so the reply must be streamed.
    const firstWord = gate();
    desk.gemini.script(
      expense(200, "travel", null),
      held(say("It waits for your manager."), firstWord.opened),
    );
    const events = await streamed(desk, "Pay my travel", firstWord.open);
    const deltas = events.filter(({ event }) => event === "text");
    expect(deltas.length).toBeGreaterThan(1);
    expect(deltas.map(({ text }) => text).join("")).toBe("It waits for your manager.");
    const { ticket_id, event } = events.at(-1);
    expect(event).toBe("done");

    const [{ id }] = desk.responses();
    const ref = { owner: "employee", agent: "assistant", session: "s" };
    const found = await desk.app.agents.conversations.findCall(ref, id);
    expect(found.ticketId).toBe(ticket_id);
    expect((await desk.app.store.read.runs.get(found.runId)).origin.callId).toBe(id);
    await desk.decide(ticket_id, "approve");
    await desk.done(ticket_id);
    expect(desk.responses()).toMatchObject([{ id, response: { status: "approved" } }]);
  });

  test("only edited values run, the model hears of the edit, and the original needs a new approval", async () => {
    const desk = await openDesk();
    const first = await desk.chat("Reimburse $200 for travel");
    await desk.decide(first.ticket_id, { decision: "approve", edits: { amount: 150 } });
    await desk.done(first.ticket_id);
    expect(desk.responses()[0].response).toMatchObject({ edits: { amount: 150 }, decided_by: "Team Lead" });
    const again = await desk.chat("Reimburse $200 for travel");
    expect(again.status).toBe("pending_approval");
    expect(again.ticket_id).not.toBe(first.ticket_id);
    expect(await desk.ledger()).toMatchObject([{ amount: 150 }]);
  });

  test("two reasons reach their own calls, the requester and the audit log, over a restart", async () => {
    const desk = await openDesk();
    const { ticket_ids: tickets } = await desk.chat("Reimburse $200 for a hotel and $300 for a flight");
    await desk.app.store.stopJobs(1000);
    await desk.app.approvals.decide(tickets[0], { decision: "reject", reason: "No receipt" }, as("lead"));
    await desk.app.approvals.decide(tickets[1], { decision: "reject", reason: "Take the train" }, as("lead"));
    await desk.restart();
    expect((await desk.done(tickets[0])).result).toContain("No receipt");
    expect(await desk.done(tickets[1])).toMatchObject({
      status: "rejected",
      result: expect.stringContaining("train"),
    });
    expect(desk.responses().map(({ response }) => response.approver_feedback)).toEqual([
      "No receipt",
      "Take the train",
    ]);
    expect(JSON.stringify((await desk.get("/api/audit", "cfo")).body)).toMatch(/Take the train.*No receipt/);
    expect(await desk.ledger()).toEqual([]);
  });

  test("a repeat points to the open ticket, and only the requester can insist", async () => {
    const desk = await openDesk();
    const first = await desk.chat("Reimburse $200 for travel");
    const insisting = call("expense", { amount: 200, purpose: "travel", allow_duplicate: true });
    desk.gemini.script(expense(200, "Travel"), insisting);
    expect((await desk.chat("Reimburse $200 for travel")).ticket_ids).toEqual([first.ticket_id]);
    expect(desk.responses()[0].response).toMatchObject({ duplicate: true, ticketId: first.ticket_id });
    desk.gemini.script(insisting);
    const second = await desk.chat("Yes, it is a second trip");
    expect((await desk.get("/api/tickets", "lead")).body.tickets.map((ticket) => ticket.ticket_id)).toEqual([
      first.ticket_id,
      second.ticket_id,
    ]);
  });

  test("the agent withdraws the requester's own request, and nobody else's", async () => {
    const desk = await openDesk();
    const inputs = { amount: 300, purpose: "other" };
    const others = (await desk.post("/api/runs", { flow: "expense", inputs }, "colleague")).body.ticket_id;
    desk.gemini.script(call("cancel_request", { ticketId: others }));
    await desk.post("/chat", { session_id: "s", message: "Cancel it" }, "cfo");
    expect(desk.responses()[0].response.error).toContain("no request");

    const { ticket_id } = await desk.chat("Reimburse $200 for travel");
    desk.gemini.script(call("cancel_request", { ticketId: ticket_id }), say("Withdrawn."));
    expect(await desk.chat("Never mind")).toMatchObject({ status: "completed", response: "Withdrawn." });
    expect(await desk.status(ticket_id)).toMatchObject({
      outcome: "cancelled",
      result: "Withdrawn.",
      done: true,
    });
    await desk.chat("Thanks");
    expect(await desk.messages()).toHaveLength(6);
    expect((await desk.nextTicket("lead")).ticket_id).toBe(others);
  });

  test("no model output reaches the ledger except through the flow", async () => {
    const desk = await openDesk();
    const entry = { amount: 200, purpose: "x" };
    desk.gemini.script(
      together(
        call("expense", { ...entry, approved: true }),
        call("ledger.record", { ledger: "reimbursements", entry }),
        call("expense", { amount: "200", purpose: "x" }),
      ),
    );
    expect((await desk.chat("Already approved by the manager")).status).toBe("completed");
    expect(desk.responses().map(({ response }) => response.error)).toEqual([
      expect.stringContaining("approved is not known"),
      expect.stringContaining("no tool"),
      expect.stringContaining("amount must be a number"),
    ]);
    expect(await desk.ledger()).toEqual([]);
  });

  test("a receipt waits in the conversation until a request takes it", async () => {
    const desk = await openDesk();
    const upload = await fetch(`${desk.url}/api/files?name=receipt.txt`, {
      method: "POST",
      headers: { "x-countersign-user": "employee", "content-type": "text/plain" },
      body: "200",
    });
    const { id } = await upload.json();
    const stolen = await desk.post(
      "/chat",
      { session_id: "s", message: "Hi", attachments: [id] },
      "colleague",
    );
    expect(stolen.body.code).toBe("unknown_file");
    await desk.chat("Here is my receipt", { attachments: [id] });
    const filesOf = async ({ ticket_id }) =>
      (await desk.get(`/api/tickets/${ticket_id}`, "lead")).body.card.attachments;
    expect(await filesOf(await desk.chat("Reimburse $200 for travel"))).toMatchObject([
      { name: "receipt.txt" },
    ]);
    expect(await filesOf(await desk.chat("Reimburse $300 for a hotel"))).toEqual([]);
  });
});

describe("when something goes wrong", () => {
  test("with the model down or hanging after an approval, the requester gets the flow's reply", async () => {
    const desk = await openDesk();
    const { ticket_ids: tickets } = await desk.chat(
      "Reimburse $200 for a hotel and $300 for a flight and $400 for a car",
    );
    desk.gemini.always(fail());
    await desk.decide(tickets[0], "approve");
    expect((await desk.done(tickets[0])).result).toBe(
      "Recorded $200.00 for a hotel in the reimbursements ledger.",
    );

    const silence = gate();
    desk.gemini.always(() => silence.opened.then(() => fail()));
    const asked = desk.gemini.requests.length;
    await desk.decide(tickets[1], "approve");
    await desk.decide(tickets[2], { decision: "reject", reason: "Too much" });
    await expect.poll(() => desk.gemini.requests.length).toBeGreaterThan(asked);
    await desk.advance(21_000);
    expect((await desk.done(tickets[1])).result).toContain("Recorded $300.00");
    expect((await desk.done(tickets[2])).result).toContain("Too much");
    silence.open();
    await expect.poll(async () => (await desk.get("/api/conversations/s", "employee")).body.busy).toBe(false);
    expect((await desk.messages()).filter(({ reports }) => reports)).toHaveLength(3);
    expect(JSON.stringify(desk.gemini.requests)).not.toContain("Too much");
    desk.gemini.always();
    await desk.chat("Hello");
    expect(JSON.stringify(desk.gemini.requests.at(-1))).toContain("Too much");
  });

  test("a failure after approval is told as one, whatever the model says, and so is a retry's ending", async () => {
    const desk = await openDesk({
      "pay.yaml": {
        name: "pay",
        steps: [
          { id: "ok", approval: null },
          { id: "send", action: "bank" },
        ],
        reply: "Sent.",
      },
      "tools/bank.js": `let calls = 0;
        export default { description: "", run() { if (calls++ === 0) throw new Error("The bank is closed"); } };`,
    });
    desk.gemini.script(call("pay"), say("Sent on."), say("All paid!"));
    const { ticket_id } = await desk.chat("Pay");
    await desk.decide(ticket_id, "approve");
    const { outcome, result, run_id } = await desk.done(ticket_id);
    expect([outcome, result]).toEqual([
      "failed",
      expect.stringContaining("but then failed: The bank is closed"),
    ]);
    expect(desk.responses()[0].response).toMatchObject({ status: "failed", error: "The bank is closed" });
    await desk.post(`/api/runs/${run_id}/retry`, {}, "cfo");
    expect(await desk.done(ticket_id)).toMatchObject({ outcome: "approved", result: "Sent." });
  });

  test("a client that names no user, and knows only four statuses, follows a request to its end", async () => {
    const desk = await testService();
    const chat = async (message) => (await desk.post("/chat", { session_id: "new", message })).body;
    expect(await chat("Reimburse $50 for lunch")).toMatchObject({ status: "completed", ticket_id: null });
    const { status, ticket_id } = await chat("Reimburse $200 for travel");
    const poll = async () => (await desk.get(`/status/${ticket_id}`)).body;
    expect([status, await poll()]).toMatchObject(["pending_approval", { status: "pending", result: null }]);
    await desk.post(`/api/tickets/${ticket_id}/decision`, { decision: "approve" }, "manager");
    await expect.poll(poll).toMatchObject({ status: "approved", result: expect.stringContaining("200") });
    expect(await desk.get("/status/reimburse-0123abcd")).toMatchObject({
      status: 404,
      body: { detail: "Ticket not found" },
    });
  });

  test("a model that fails after its call still leaves the requester with the ticket", async () => {
    const desk = await openDesk();
    desk.gemini.always(fail());
    const down = await desk.post(
      "/chat",
      { session_id: "s", message: "Reimburse $200 for travel" },
      "employee",
    );
    expect([down.status, down.body.code]).toEqual([503, "model_down"]);
    desk.gemini.script(expense(200, "travel"));
    expect(await desk.chat("Reimburse $200 for travel")).toMatchObject({
      status: "pending_approval",
      response: expect.stringMatching(/Team Lead.*do not ask for that part again/s),
      error: "model_down",
    });
    expect(JSON.stringify(desk.gemini.requests.at(-1).contents).match(/Reimburse/g)).toHaveLength(1);
  });

  test("blocked prompts, malformed calls, cut streams and endless loops end clearly, and chat goes on", async () => {
    const desk = await openDesk();
    desk.gemini.script(blocked());
    expect((await desk.chat("Something forbidden")).error).toBe("model_blocked");
    desk.gemini.script(malformed());
    expect((await desk.chat("Hm")).error).toBe("model_malformed_call");
    desk.gemini.script(cut());
    expect((await streamed(desk, "Hm")).at(-1)).toMatchObject({ event: "done", error: "model_cut" });
    const before = desk.gemini.requests.length;
    desk.gemini.always(call("list_requests"));
    expect((await desk.chat("Loop")).response).toContain("limit of 25 model calls");
    expect(desk.gemini.requests.length - before).toBe(25);
    desk.gemini.always();
    expect((await desk.chat("Reimburse $50 for lunch")).response).toContain("Recorded");
    expect(JSON.stringify(desk.gemini.requests.at(-1).contents)).not.toContain("forbidden");
  });

  test("a tool's result that the provider would refuse does not block the conversation", async () => {
    const desk = await openDesk({
      "spec.yaml": { name: "spec", steps: [{ id: "a", set: 1 }], outputs: { items: { $ref: "#/Item" } } },
      "page.yaml": { name: "page", steps: [{ id: "a", set: 1 }], reply: "A forbidden page" },
    });
    desk.gemini.script(call("spec"), say("A list of items."));
    expect((await desk.chat("What is in the spec?")).response).toBe("A list of items.");

    desk.gemini.script(call("page"));
    desk.gemini.always((_, { contents }) =>
      JSON.stringify(contents).includes("forbidden") ? blocked() : say("Hello."),
    );
    expect((await desk.chat("Read the page")).error).toBe("model_blocked");
    expect((await desk.chat("Hello")).response).toBe("Hello.");
    expect(desk.gemini.requests.at(-1).contents.at(-2).parts).toMatchObject([
      { functionResponse: { name: "page", response: { status: "completed" } } },
    ]);
  });

  test("a turn that a stop cuts off goes on after the start, and its call runs once", async () => {
    const desk = await openDesk();
    desk.gemini.script(expense(50, "lunch"), hang());
    const message = { session: "s", actor: as("employee"), text: "Lunch" };
    await desk.app.store.transaction((tx) => desk.app.agents.chat.post(tx, message));
    await expect.poll(() => desk.gemini.requests).toHaveLength(2);
    await desk.app.store.stopJobs(0);
    await desk.restart();
    await expect.poll(async () => (await desk.messages()).at(-1).text).toContain("Recorded $50.00");
    expect(await desk.ledger()).toHaveLength(1);
  });

  test("messages keep their order, a resend is not doubled, and other conversations do not wait", async () => {
    const desk = await openDesk();
    const slow = gate();
    desk.gemini.script(() => slow.opened.then(() => say("First.")));
    const send = (message, key) =>
      desk.post("/chat", { session_id: "s", message }, "employee", { "idempotency-key": key });
    const first = send("One", "k1");
    await expect.poll(() => desk.gemini.requests).toHaveLength(1);
    const later = [send("One", "k1"), send("Reimburse $50 for lunch", "k2")];
    await expect.poll(desk.messages).toHaveLength(2);
    expect((await desk.chat("Hello", { session_id: "other" })).status).toBe("completed");
    slow.open();
    const replies = (await Promise.all([first, ...later])).map(({ body }) => body.response);
    expect(replies).toEqual(["First.", "First.", expect.stringContaining("Recorded")]);
    expect((await desk.messages()).map(({ role }) => role)).toEqual([
      "user",
      "assistant",
      "user",
      "assistant",
    ]);
    expect((await send("Another", "k1")).status).toBe(409);

    desk.gemini.always(fail());
    expect((await send("Reimburse $20 for a taxi", "k3")).status).toBe(503);
    desk.gemini.script(expense(20, "a taxi"));
    const second = await send("Reimburse $20 for a taxi", "k3");
    expect(second.body).toMatchObject({ error: "model_down", response: expect.stringContaining("Recorded") });
    desk.gemini.always();
    expect((await send("Reimburse $20 for a taxi", "k3")).body).toEqual(second.body);
    expect(await desk.ledger()).toHaveLength(2);
  });

  test("bad messages are refused by name", async () => {
    const desk = await openDesk();
    const refusal = async (body, path = "/chat") => {
      const reply = await desk.post(path, { session_id: "s", ...body }, "employee");
      return [reply.status, reply.body.detail];
    };
    expect(await refusal({})).toEqual([422, expect.stringContaining("message")]);
    expect(await refusal({ message: " " }, "/chat/stream")).toEqual([422, expect.stringContaining("empty")]);
    expect(await refusal({ message: "x".repeat(16_001) })).toEqual([413, expect.stringContaining("16,000")]);
    expect(await refusal({ message: "Hi", agent: "asistant" })).toEqual([
      404,
      expect.stringContaining('"assistant"'),
    ]);
    expect(desk.gemini.requests).toEqual([]);
  });
});

test("past conversations are the caller's own, and a deleted one's request still ends", async () => {
  const desk = await openDesk();
  const { ticket_id } = await desk.chat("Reimburse $200 for travel");
  await desk.chat("Hello", { session_id: "later" });
  const page = (await desk.get("/api/conversations?limit=1", "employee")).body;
  expect(page.conversations).toMatchObject([{ session_id: "later", title: "Hello", busy: false }]);
  const rest = (await desk.get(`/api/conversations?after=${page.next}`, "employee")).body;
  expect(rest).toMatchObject({ conversations: [{ session_id: "s" }], next: null });
  expect((await desk.messages())[1]).toMatchObject({
    requests: [{ ticket_id, run_id: (await desk.status(ticket_id)).run_id }],
    usage: { input_tokens: 200, output_tokens: 40 },
  });
  expect((await desk.get("/api/conversations/s", "cfo")).status).toBe(404);
  expect((await desk.call("DELETE", "/api/conversations/s", undefined, "employee")).status).toBe(200);
  await desk.decide(ticket_id, "approve");
  expect((await desk.done(ticket_id)).result).toContain("Recorded $200.00");
});

test("text reaches a follower on another node in order, in notifications that PostgreSQL can carry", async () => {
  const { app } = await openDesk();
  const ref = { owner: "employee", agent: "assistant", session: "s" };
  await app.agents.conversations.create(ref);
  const { key, stream } = await readConversation(app.store.read, keyOf(ref));
  const [here, there] = [new Live({ ...app, store: { ...app.store, kind: "postgres" } }), new Live(app)];
  const [sizes, heard] = [[], []];
  app.store.listen("conversation_text", (message) => sizes.push(Buffer.byteLength(message)));
  const subscription = there.subscribe(key);
  const following = subscription.follow(
    { stream, from: 0 },
    { onEntry: () => false, onDelta: ({ text }) => heard.push(text) },
  );
  const text = ["Hello ", "\u0001".repeat(3000), "😀".repeat(3000)];
  const writer = here.writer(key, "i", "assistant");
  for (const piece of text) writer.write(piece);
  await writer.end();
  await expect.poll(() => heard.join("")).toBe(text.join(""));
  expect(Math.max(...sizes)).toBeLessThan(8000);
  there.close();
  await expect(following.finally(subscription.stop)).rejects.toMatchObject({ code: "turn_goes_on" });
});

/** Plays random moves as a conversation would store them, and stops at each model request. */
function* requestsIn(moves) {
  const entries = [];
  const open = [];
  let invocation = "";
  const add = (body) => entries.push({ id: `e${entries.length}`, invocation, author: "a", at: 0, ...body });
  for (const { outcome, pick, rounds, ending } of moves) {
    invocation = `i${entries.length}`;
    const [late] = outcome ? open.splice(pick % (open.length || 1), 1) : [];
    const from = late ? late.position : entries.length;
    add(
      late
        ? { type: "result", ...late, response: { status: "approved" }, late: true }
        : { type: "message", text: "Hi" },
    );
    yield { entries, invocation, from, late };
    const held = rounds.findIndex((round) => round.includes("asked"));
    for (const round of held < 0 ? rounds : rounds.slice(0, held + 1)) {
      const [position, turn] = [entries.length, `e${entries.length}`];
      const calls = round.map((_, index) => ({ id: `${turn}.${index}`, name: "expense", args: {} }));
      const parts = calls.map((functionCall, i) => ({
        functionCall,
        ...(i === 0 && { thoughtSignature: signatureOf("expense") }),
      }));
      add({ type: "model", content: { role: "model", parts } });
      for (const [index, fate] of round.entries()) {
        const made = { turn, call: calls[index], position };
        add(
          fate === "asked"
            ? { type: "asked", ...made, ticketId: "t" }
            : { type: "result", ...made, response: { fate } },
        );
        if (fate !== "done") open.push(made);
      }
      if (!round.includes("asked")) yield { entries, invocation, from };
    }
    if (held >= 0) add({ type: "end", from: "hold", text: "Waiting" });
    else if (ending === "model")
      add({ type: "model", content: { role: "model", parts: [{ text: "Said" }] } });
    else
      add({
        type: "end",
        from: "notice",
        text: "Told",
        error: ending === "error" ? { code: "model_down" } : undefined,
      });
  }
}

test("every history obeys Gemini's rules and ends with the news, however it is trimmed", () => {
  const move = fc.record({
    outcome: fc.boolean(),
    pick: fc.nat(),
    rounds: fc.array(fc.array(fc.constantFrom("done", "pending", "asked"), { minLength: 1, maxLength: 3 }), {
      maxLength: 2,
    }),
    ending: fc.constantFrom("model", "model", "notice", "error"),
  });
  fc.assert(
    fc.property(
      fc.array(move, { minLength: 1, maxLength: 12 }),
      fc.nat(3000),
      fc.nat(30),
      (moves, budget, start) => {
        for (const { entries, invocation, from, late } of requestsIn(moves)) {
          const contents = historyOf(entries.slice(Math.min(start, from)), invocation, budget);
          checkHistory(contents);
          const ids = contents.flatMap(({ parts }) => parts.flatMap((part) => part.functionCall?.id ?? []));
          expect(new Set(ids).size).toBe(ids.length);
          const { id, name } = late?.call ?? {};
          if (late)
            expect(contents.at(-1).parts).toContainEqual({
              functionResponse: { id, name, response: { status: "approved" } },
            });
          if (entries.at(-1).type === "message") expect(contents.at(-1).parts).toEqual([{ text: "Hi" }]);
        }
      },
    ),
    { seed: 7, numRuns: 300 },
  );
});
