import { describe, expect, test } from "vitest";
import { blocked, call, fakeGemini, say, together } from "../fakes/gemini.js";
import { company as secured } from "../http/company.js";
import { started } from "../models/support.js";
import { PEOPLE, settings } from "../support/app.js";
import { spawnService, testService } from "../support/service.js";

const CONFIRMATION = "adk_request_confirmation";
const DEMO = "human_tool_confirmation";

const PAYMENT = {
  name: "payment",
  inputs: { amount: { type: "number" } },
  steps: [
    { id: "manager", approval: { editable: { amount: "lower" } } },
    { id: "finance", if: "inputs.amount >= 5000", approval: { approvers: "group:finance" } },
  ],
  outputs: { paid: "${{ inputs.amount }}" },
};

const partsOf = (events) => events.flatMap((event) => event.content?.parts ?? []);
const askedIn = (events) =>
  partsOf(events).flatMap(({ functionCall }) => (functionCall?.name === CONFIRMATION ? functionCall : []));
const resultsIn = (events) => partsOf(events).flatMap((part) => part.functionResponse ?? []);
const framesOf = (text) =>
  text
    .split("\n\n")
    .filter((frame) => frame.startsWith("data: "))
    .map((frame) => JSON.parse(frame.slice(6)));

async function session(service, app = DEMO, user = "user") {
  const path = `/apps/${app}/users/${user}/sessions/s1`;
  await service.post(path, {});
  const run = (parts, who = undefined, more = {}) =>
    service.post(
      "/run",
      { appName: app, userId: user, sessionId: "s1", newMessage: { role: "user", parts }, ...more },
      who,
    );
  return {
    path,
    run,
    say: async (text) => (await run([{ text }])).body,
    answer: ({ id, name }, response, who = undefined, more = {}) =>
      run([{ functionResponse: { id, name, response } }], who, more),
  };
}

async function open({ files = undefined, app = DEMO, user = "user" } = {}) {
  const gemini = await started(fakeGemini);
  const service = await testService({ files, env: gemini.env });
  return { gemini, service, chat: await session(service, app, user) };
}

test("the request in ADK's docs, with approved_days 5, resumes a run that paused before a kill -9", async () => {
  const gemini = await started(fakeGemini);
  const env = settings({ env: gemini.env });
  const first = await spawnService(env);
  gemini.script(call("request_time_off", { days: 10 }), say("You have five days."));
  const [asked] = askedIn(await (await session(first)).say("I would like 10 days off"));
  expect(asked.args.toolConfirmation).toMatchObject({ confirmed: false, payload: { approved_days: 0 } });
  await first.kill("SIGKILL");

  const second = await testService({ env });
  const { headers, body } = await second.post("/run_sse", {
    app_name: DEMO,
    user_id: "user",
    session_id: "s1",
    new_message: {
      parts: [
        {
          function_response: {
            id: asked.id,
            name: CONFIRMATION,
            response: { confirmed: true, payload: { approved_days: 5 } },
          },
        },
      ],
      role: "user",
    },
  });
  expect(headers.get("content-type")).toContain("text/event-stream");
  expect(partsOf(framesOf(body))).toMatchObject([
    { functionResponse: { id: asked.args.originalFunctionCall.id, response: { approved_days: 5 } } },
    { text: "You have five days." },
  ]);
  expect(gemini.refusals).toEqual([]);
}, 180_000);

test("the bundled agent confirms with no model key, and takes a wrapped answer", async () => {
  const chat = await session(await testService());
  const [asked] = askedIn(await chat.say("Reimburse 1500"));
  const { body } = await chat.answer(asked, { response: '{"confirmed": true, "payload": {"amount": 1500}}' });
  expect(resultsIn(body)).toMatchObject([{ name: "reimburse", response: { status: "ok" } }]);
  expect(JSON.stringify(body)).not.toContain("opaque");
});

test("sessions take either server's bodies, and keep their state's keys as written", async () => {
  const { gemini, service, chat } = await open();
  const all = `/apps/${DEMO}/users/user/sessions`;
  expect((await service.post(`${all}/python`, { cost_centre: 7 })).body.state).toEqual({ cost_centre: 7 });
  expect((await service.post(`${all}/js`, { state: { cost_centre: 8 } })).body.state).toEqual({
    cost_centre: 8,
  });
  expect((await service.post(`${all}/js`, {})).status).toBe(409);
  const events = [{ author: "user", content: { role: "user", parts: [{ text: "Earlier words" }] } }];
  const seeded = await service.post(all, { session_id: "seeded", events });
  expect(seeded.body).toMatchObject({ id: "seeded", appName: DEMO, userId: "user", events });

  gemini.script(say("Noted."));
  await chat.run([{ text: "Hello" }], undefined, { state_delta: { cost_centre: 9 }, invocation_id: null });
  expect((await service.get(chat.path)).body).toMatchObject({
    state: { cost_centre: 9 },
    events: [{ author: "user", actions: { stateDelta: { cost_centre: 9 } } }, { author: DEMO }],
  });
  expect((await service.get(all)).body).toHaveLength(4);
  expect(await service.call("DELETE", chat.path)).toMatchObject({ status: 200, body: null });
  expect((await service.get(chat.path)).status).toBe(404);
});

test("user: and app: state is shared, temp: lasts one turn, and only an admin sets app: keys", async () => {
  const instruction = 'Seen: ${{ state["user:desk"] }} ${{ state["app:motto"] }} ${{ state["temp:mood"] }}.';
  const state = { "user:desk": "none", "app:motto": "none", "temp:mood": "none" };
  const files = {
    "people.yaml": PEOPLE,
    "agents/assistant.yaml": { instruction, state, tools: ["count"] },
    "tools/count.js": `export default { description: "Count.", run(_, { state }) {
      state["app:count"] = (state["app:count"] ?? 0) + 1; return state["temp:mood"]; } };`,
  };
  const { gemini, service, chat } = await open({ files, app: "assistant", user: "employee" });
  const create = (user, id, body = {}) => service.post(`/apps/assistant/users/${user}/sessions/${id}`, body);
  const seen = () => JSON.stringify(gemini.requests.at(-1).systemInstruction);
  const motto = { "app:motto": "thrift" };
  expect((await create("employee", "no", motto)).status).toBe(403);
  expect((await chat.run([{ text: "Hi" }], undefined, { stateDelta: motto })).status).toBe(403);
  expect((await create("cfo", "s", { ...motto, "temp:mood": "lost" })).body.state).toEqual(motto);

  gemini.script(call("count"));
  const stateDelta = { "user:desk": "north", "temp:mood": "calm", own: 1 };
  const { body } = await chat.run([{ text: "Count" }], undefined, { stateDelta });
  expect(resultsIn(body)[0].response).toEqual({ result: "calm" });
  expect(seen()).toContain("Seen: north thrift calm.");
  await chat.say("Again");
  expect(seen()).toContain("Seen: north thrift none.");
  expect(JSON.stringify((await service.get(chat.path)).body)).not.toContain("temp:");

  await service.call("DELETE", chat.path);
  await service.restart();
  const shared = { ...motto, "app:count": 1 };
  expect((await create("employee", "s2")).body.state).toEqual({ ...shared, "user:desk": "north" });
  expect((await create("colleague", "s2")).body.state).toEqual(shared);
});

test("bad input gets a 4xx that says what was expected, and the ticket stays open", async () => {
  const { gemini, service, chat } = await open();
  gemini.script(call("request_time_off", { days: 10 }, { id: "c1" }));
  const events = await chat.say("Ten days off, please");
  const [asked] = askedIn(events);
  const yes = { confirmed: true, payload: { approved_days: 5 } };
  const cases = [
    [() => chat.run([{ text: "Hi" }], undefined, { appName: "human_tool_confirmaton" }), 404, DEMO],
    [() => chat.run([{ text: "Hi" }], undefined, { sessionId: "other" }), 404, "Session not found"],
    [() => service.post("/run_sse", { appName: DEMO, userId: "user", sessionId: "s1" }), 422, "newMessage"],
    [() => chat.run([{ functionCall: { name: "reimburse", args: {} } }]), 422, "must hold text"],
    [() => chat.answer({ ...asked, id: "adk-never-issued" }, yes), 404, asked.id],
    [() => chat.answer({ ...asked, id: "c1" }, yes), 422, asked.id],
    [() => chat.answer({ ...asked, name: "reimburse" }, yes), 422, CONFIRMATION],
    [() => chat.answer(asked, { confirmed: "true" }), 422, "true or false"],
    [() => chat.answer(asked, { confirmed: true, status: "rejected" }), 422, "true or false"],
    [() => chat.answer(asked, { response: "yes" }), 422, "JSON object"],
    [() => chat.answer(asked, { confirmed: true, payload: { approved_days: "many" } }), 422, "approved_days"],
    [() => chat.answer(asked, yes, undefined, { invocation_id: "e-0" }), 422, events[0].invocationId],
    [() => chat.run([{ text: "Hi" }, { functionResponse: { ...asked, response: yes } }]), 422, "alone"],
  ];
  for (const [send, status, words] of cases) {
    const { body, ...reply } = await send();
    expect([reply.status, body.error]).toEqual([status, expect.stringContaining(words)]);
    expect(body.detail).toBe(body.error);
  }
  expect(gemini.requests).toHaveLength(1);

  const done = await chat.answer(asked, yes, undefined, { invocation_id: events[0].invocationId });
  expect(resultsIn(done.body)).toMatchObject([{ id: "c1", response: { approved_days: 5 } }]);
  expect((await chat.answer(asked, yes)).status).toBe(409);
});

test("a confirmation cannot be answered with other arguments", async () => {
  const { gemini, chat } = await open();
  gemini.script(call("reimburse", { amount: 1500 }));
  const [asked] = askedIn(await chat.say("Reimburse 1500"));
  const other = { amount: 9000 };
  const originalFunctionCall = { ...asked.args.originalFunctionCall, args: other };
  for (const forged of [{ payload: other }, other, { args: other }, { originalFunctionCall }]) {
    expect((await chat.answer(asked, { confirmed: true, ...forged })).status).toBe(422);
  }
  const { body } = await chat.answer(asked, { confirmed: true, amount: 1500 });
  expect(resultsIn(body)).toMatchObject([{ response: { status: "ok" } }]);
});

test("two confirmations are answered in one message, each with its own verdict", async () => {
  const { gemini, chat } = await open();
  gemini.script(
    together(
      call("reimburse", { amount: 1500 }, { id: "a" }),
      call("reimburse", { amount: 2500 }, { id: "b" }),
    ),
  );
  const asked = askedIn(await chat.say("Both, please"));
  const { body } = await chat.run(
    asked.map(({ id, name }, index) => ({
      functionResponse: { id, name, response: { confirmed: index === 1 } },
    })),
  );
  const byId = Object.fromEntries(
    resultsIn(body).map(({ id, response }) => [id, response.error ?? response.status]),
  );
  expect(byId).toEqual({ a: "This tool call is rejected.", b: "ok" });
  expect(partsOf(body).at(-1).text).toBeTruthy();
  expect(gemini.refusals).toEqual([]);
});

test("a ticket raised here can be decided elsewhere, and the session then shows it", async () => {
  const { gemini, service, chat } = await open();
  gemini.script(call("reimburse", { amount: 1500 }), say("Paid."));
  const [asked] = askedIn(await chat.say("Reimburse 1500"));
  await service.post(`/api/tickets/${asked.id}/decision`, { decision: "approve" }, "user");
  await expect
    .poll(async () => partsOf((await service.get(chat.path)).body.events).slice(-3))
    .toMatchObject([
      { functionResponse: { id: asked.id, response: { confirmed: true } } },
      { functionResponse: { name: "reimburse" } },
      { text: "Paid." },
    ]);
});

test("a model's failure is an event with a code, and the session goes on", async () => {
  const { gemini, chat } = await open();
  gemini.script(blocked(), say("Hello."));
  expect(await chat.say("Something rude")).toMatchObject([{ errorCode: "model_blocked" }]);
  expect(partsOf(await chat.say("Hello"))).toEqual([{ text: "Hello." }]);
});

describe("a flow's call", () => {
  const company = () =>
    open({ files: { "people.yaml": PEOPLE, "payment.yaml": PAYMENT }, app: "assistant", user: "employee" });
  const made = { id: "c1", name: "payment" };

  test("is decided under the flow's policy, and the approver sees only that call", async () => {
    const { gemini, service, chat } = await company();
    gemini.script(call("payment", { amount: 300 }, made), say("It waits."), say("Words for the requester."));
    const events = await chat.say("Pay 300");
    expect(events[0].longRunningToolIds).toEqual(["c1"]);
    expect(resultsIn(events)).toMatchObject([{ response: { status: "pending" } }]);

    for (const who of ["employee", "colleague", "stranger"]) {
      expect((await chat.answer(made, { status: "approved" }, who)).status).toBe(403);
    }
    expect((await chat.run([{ text: "Pay 1" }], "lead")).status).toBe(403);
    expect((await service.get(chat.path, "lead")).status).toBe(403);

    const { body } = await chat.answer(
      made,
      { status: "approved", edits: { amount: 250 }, approver_feedback: "Less." },
      "lead",
    );
    expect(partsOf(body)).toMatchObject([
      {
        functionResponse: {
          ...made,
          response: { status: "approved", approver_feedback: "Less.", outputs: { paid: 250 } },
        },
      },
    ]);
    expect(partsOf((await service.get(chat.path)).body.events).at(-1).text).toBe("Words for the requester.");
  });

  test("passes one gate at a time, and a response that names its ticket cannot pass the next", async () => {
    const { gemini, service } = await company();
    const chat = await session(service, "assistant", "lead");
    gemini.script(call("payment", { amount: 9000 }, made));
    const [{ response }] = resultsIn(await chat.say("Pay 9000"));
    const approval = { status: "approved", ticketId: response.ticketId };
    expect(await chat.answer(made, approval, "cfo")).toMatchObject({ status: 200, body: [] });
    expect((await chat.answer(made, approval, "cfo")).status).toBe(409);
    const { body } = await chat.answer(made, { status: "rejected" }, "controller");
    expect(resultsIn(body)).toMatchObject([{ response: { status: "rejected" } }]);
  });

  test("with gates side by side, each approver's response reaches their own", async () => {
    const [manager, finance] = PAYMENT.steps;
    const steps = [
      { id: manager.id, approval: {} },
      { ...finance, needs: [] },
    ];
    const files = { "people.yaml": PEOPLE, "payment.yaml": { ...PAYMENT, steps } };
    const { gemini, chat } = await open({ files, app: "assistant", user: "employee" });
    gemini.script(call("payment", { amount: 9000 }, made));
    await chat.say("Pay 9000");
    expect((await chat.answer(made, { status: "approved" }, "controller")).status).toBe(200);
    const { body } = await chat.answer(made, { status: "approved" }, "lead");
    expect(resultsIn(body)).toMatchObject([{ response: { status: "approved" } }]);
  });

  test("in secure mode only a token names the caller, and no agent's token or outsider gets anywhere", async () => {
    const gemini = await started(fakeGemini);
    const desk = await secured({ secure: true, env: gemini.env });
    const chat = await session(desk, "assistant", "employee");
    const [employee, lead, colleague] = ["employee", "lead", "colleague"].map(desk.who);
    expect((await desk.get("/list-apps")).status).toBe(401);
    expect((await desk.post(chat.path, {}, colleague)).status).toBe(403);
    expect((await desk.post(chat.path, {}, employee)).status).toBe(200);
    const claim = { id: "c1", name: "claim" };
    gemini.script(call("claim", { amount: 300 }, claim), say("It waits."), say("Private words."));
    const [{ response }] = resultsIn((await chat.run([{ text: "Claim 300" }], employee)).body);

    const yes = { status: "approved" };
    const own = await desk.claim({}, "colleague");
    const attempts = [
      [() => chat.answer(claim, yes), 401],
      [() => chat.answer(claim, yes, "lead"), 401],
      [() => chat.answer(claim, yes, employee), 403],
      [async () => chat.answer(claim, yes, await desk.mint("lead", { agent: true })), 403],
      [() => chat.answer(claim, { ...yes, ticketId: own.ticket_id }, colleague), 403],
      [() => chat.answer({ ...claim, id: "c2" }, yes, colleague), 404],
      [() => chat.answer(claim, { ...yes, amount: 100 }, lead), 422],
      [() => chat.run([{ text: "Claim 99" }], lead), 403],
      [() => desk.get(chat.path, lead), 403],
      [() => desk.call("DELETE", chat.path, undefined, desk.who("cfo")), 403],
    ];
    for (const [send, status] of attempts) {
      const reply = await send();
      expect([reply.status, reply.body.error]).toEqual([status, expect.any(String)]);
      expect(reply.body.error).not.toContain(response.ticketId);
    }
    expect((await chat.answer(claim, { ...yes, ticketId: own.ticket_id }, lead)).status).toBe(422);

    const { body } = await chat.answer(claim, yes, lead);
    expect(partsOf(body)).toMatchObject([{ functionResponse: { response: { outputs: { paidOut: 300 } } } }]);
    expect((await desk.get(`/api/runs/${own.run_id}`, colleague)).body.status).toBe("waiting");
  });

  test("that was made in /chat can be decided here", async () => {
    const { gemini, service, chat } = await company();
    gemini.script(call("payment", { amount: 300 }, made));
    const { body } = await service.post("/chat", {
      session_id: "s1",
      user_id: "employee",
      message: "Pay 300",
    });
    await chat.answer(made, { status: "approved" }, "lead");
    await expect
      .poll(async () => (await service.get(`/status/${body.ticket_id}`, "employee")).body.status)
      .toBe("approved");
  });
});

describe("other pauses", () => {
  const FILES = {
    "agents/desk.yaml": { tools: [{ name: "send", review: true }, "scan"], sub_agents: ["clerk"] },
    "agents/clerk.yaml": { description: "Sends things.", tools: [{ name: "send", review: true }] },
    "tools/send.mjs": `export default {
      name: "send", description: "Send.", run: ({ to }) => ({ sent: to }),
      parameters: { type: "object", properties: { to: { type: "string" } }, required: ["to"] },
    };`,
    "tools/scan.mjs": `export default {
      name: "scan", description: "Scan.", parameters: { type: "object", properties: {} },
      run: (args, ctx) => ctx.task({ instruction: "Scan it.", returns: { type: "object", required: ["pages"] } }),
    };`,
  };
  const desk = () => open({ files: FILES, app: "desk" });

  test("a review takes feedback, then changed arguments", async () => {
    const { gemini, chat } = await desk();
    gemini.script(call("send", { to: "all" }), call("send", { to: "sales" }));
    const [first] = askedIn(await chat.say("Send it"));
    const { body } = await chat.answer(first, { confirmed: false, reason: "Not to everyone." });
    expect(JSON.stringify(gemini.requests[1].contents.at(-1))).toContain("Not to everyone.");
    const edited = await chat.answer(askedIn(body)[0], { confirmed: true, payload: { to: "finance" } });
    expect(resultsIn(edited.body)).toMatchObject([{ response: { sent: "finance" } }]);
  });

  test.each(["with", "without"])(
    "a sub-agent's call resumes in that agent, once, %s the invocation id",
    async (how) => {
      const { gemini, chat } = await desk();
      gemini.script(call("transfer_to_agent", { agent_name: "clerk" }), call("send", { to: "sales" }));
      const events = await chat.say("Send it");
      const more = how === "with" ? { invocationId: events[0].invocationId } : {};
      const confirm = () => chat.answer(askedIn(events)[0], { confirmed: true }, undefined, more);
      const { body } = await confirm();
      expect(body.map(({ author }) => author)).toEqual(["clerk", "clerk"]);
      expect(resultsIn(body)).toMatchObject([{ response: { sent: "sales" } }]);
      expect((await confirm()).status).toBe(409);
    },
  );

  test("a question takes its answer as the payload", async () => {
    const { gemini, chat } = await desk();
    gemini.script(call("ask_person", { question: "Which team?", choices: ["sales", "finance"] }));
    const [asked] = askedIn(await chat.say("Send it"));
    expect((await chat.answer(asked, { confirmed: true, payload: "legal" })).status).toBe(422);
    const { body } = await chat.answer(asked, { confirmed: true, payload: "sales" });
    expect(resultsIn(body)).toMatchObject([{ response: { answer: "sales" } }]);
  });

  test("outside work is answered with its result, under the call's own id and name", async () => {
    const { gemini, chat } = await desk();
    const made = { id: "c1", name: "scan" };
    gemini.script(call("scan", {}, made));
    await chat.say("Scan it");
    expect((await chat.answer(made, { words: 3 })).status).toBe(422);
    expect(resultsIn((await chat.answer(made, { pages: 3 })).body)).toMatchObject([
      { response: { pages: 3 } },
    ]);
  });

  test("outside work that follows a confirmation answers pending", async () => {
    const files = {
      "agents/assistant.yaml": { tools: ["build"] },
      "tools/build.js": `export default { description: "Build.", confirm: true, run: (_, ctx) => ctx.task({ instruction: "Build it" }) };`,
    };
    const { gemini, chat } = await open({ files, app: "assistant" });
    const made = { id: "c1", name: "build" };
    gemini.script(call("build", {}, made));
    const [asked] = askedIn(await chat.say("Build it"));
    expect(resultsIn((await chat.answer(asked, { confirmed: true })).body)).toMatchObject([
      { ...made, response: { status: "pending" } },
    ]);
    expect(resultsIn((await chat.answer(made, { ok: true })).body)).toMatchObject([
      { response: { ok: true } },
    ]);
    expect(gemini.requests).toHaveLength(3);
  });
});

test("a file sent inline goes with the request", async () => {
  const { service, chat } = await open({ app: "assistant" });
  const inline_data = { mime_type: "text/plain", display_name: "receipt.txt", data: btoa("Total: 200") };
  const { body } = await chat.run([{ text: "Reimburse $200 for travel" }, { inline_data }]);
  const ticket = await service.app.store.read.tickets.get(resultsIn(body)[0].response.ticketId);
  expect(ticket.attachments).toMatchObject([{ name: "receipt.txt", type: "text/plain" }]);
});
