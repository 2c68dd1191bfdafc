import { describe, expect, test } from "vitest";
import { as } from "../support/app.js";
import { call, company, failing, gate, HOUR } from "../support/engine.js";

// Features that are each tested alone elsewhere, used together.

const AMOUNT = { amount: { type: "number" } };
const pay = (more = {}) => call("pay", more, { amount: "${{ inputs.amount }}" });
const record = (id, more = {}) => ({
  id,
  action: "ledger.record",
  with: { ledger: "books", entry: { id } },
  ...more,
});
const within = (id, steps, more = {}) => ({ id, parallel: { branches: [{ steps }] }, ...more });

const openTickets = async (desk) => (await desk.app.store.read.tickets.list({ status: "open" })).items;
const entries = async (desk) => (await desk.app.store.read.ledgers.list("books", {})).items;

async function forkAfter(desk, run, found, inputs = undefined) {
  const at = (await desk.app.engine.events(run.runId)).findIndex(found) + 1;
  return desk.app.engine.settled(await desk.app.engine.fork(run.runId, { at, inputs }, as("cfo")));
}
const endOf = (step) => (event) => event.type === "step_ended" && event.step === step;

describe("nothing loops or hangs", () => {
  test.each(["ask", "task"])("an unanswered %s with retry is put again, once", async (kind) => {
    const step = { id: "chase", [kind]: "Where is the receipt?", timeout: "1h" };
    const desk = await company({ name: "chase", steps: [{ ...step, retry: { max: 1, delay: "1m" } }] });
    const run = await desk.start();
    await desk.advance(HOUR);
    await desk.reaches(run, "running");
    await desk.advance(HOUR / 6);
    await expect.poll(async () => (await desk.view(run)).ticketId).not.toBeNull();
    expect(await openTickets(desk)).toHaveLength(1);
    expect((await desk.answer(await desk.view(run), "employee", "Here")).status).toBe("completed");
  });

  test("a reminder after no time at all does not nag without end", async () => {
    const desk = await company({
      name: "nag",
      inputs: { hours: { type: "integer" } },
      steps: [gate("manager", { remind: "${{ inputs.hours }}h" })],
    });
    const run = await desk.start({ hours: 0 });
    expect((await desk.ticket(run)).remindAt).toBeUndefined();
  });

  test("an action's timeout leaves out the pauses of a flow that it calls", async () => {
    const desk = await company([
      { name: "parent", steps: [call("work", { timeout: "1m" })] },
      { name: "child", steps: [gate("manager")] },
    ]);
    desk.behaviour.work = (_, context) => context.call("child", {});
    const run = await desk.start();
    await desk.advance(HOUR);
    expect((await desk.decide(run, "lead")).status).toBe("completed");
  });

  test("an admin can end a run that is stuck in finally", async () => {
    const desk = await company({
      name: "stuck",
      steps: [call("work")],
      finally: [{ id: "confirmed", wait: { signal: "never_sent" } }],
    });
    const run = await desk.start();
    await expect(desk.app.engine.cancel(run.runId, as("employee"))).rejects.toThrow(/already ending/);
    const { status, error } = await desk.app.engine.cancel(run.runId, as("cfo"));
    expect([status, error.message]).toEqual([
      "failed",
      expect.stringContaining("finally steps were stopped"),
    ]);
  });

  test("a second edit withdraws the gate that the first one asked again", async () => {
    const desk = await company({
      name: "twice",
      inputs: AMOUNT,
      steps: [
        gate("manager"),
        call("a", { breakpoint: "before" }),
        call("b", { breakpoint: "before", needs: ["manager"] }),
      ],
    });
    const [first, second] = (await desk.decide(await desk.start({ amount: 1 }), "lead")).ticketIds;
    await desk.decide(first, "cfo", "approve", { answer: { inputs: { amount: 2 } } });
    const run = await desk.decide(second, "cfo", "approve", { answer: { inputs: { amount: 3 } } });
    expect((await desk.decide(run, "lead")).status).toBe("completed");
    expect(await openTickets(desk)).toEqual([]);
  });
});

describe("no way round a gate", () => {
  test("a child's rejection stands when its finally fails", async () => {
    const desk = await company([
      { name: "parent", steps: [{ id: "check", flow: "child", on_error: "continue" }, call("pay")] },
      { name: "child", steps: [gate("manager")], finally: [call("tidy")] },
    ]);
    desk.behaviour.tidy = failing(1);
    await desk.decide(await desk.start(), "lead", "reject");
    expect(desk.names()).toEqual(["tidy"]);
  });

  test("a container's handler does not carry on past a gate in a fallback", async () => {
    const check = call("check", { on_error: { fallback: [gate("by_hand")] } });
    const desk = await company({
      name: "screen",
      steps: [within("screening", [check], { timeout: "1h", on_error: "continue" }), call("pay")],
    });
    desk.behaviour.check = failing(1);
    const run = await desk.start();
    await desk.advance(HOUR);
    await expect.poll(async () => (await desk.view(run)).status).toMatch(/failed|completed/);
    expect(desk.names()).toEqual(["check"]);
  });

  test("an edit at a breakpoint just after a gate asks that gate again", async () => {
    const steps = [gate("manager", {}, { breakpoint: "after" }), pay()];
    const desk = await company({ name: "refund", inputs: AMOUNT, steps });
    const paused = await desk.decide(await desk.start({ amount: 200 }), "lead");
    const run = await desk.decide(paused, "cfo", "approve", { answer: { inputs: { amount: 9000 } } });
    expect(desk.calls).toEqual([]);
    expect(await desk.ticket(run)).toMatchObject({ waitingOn: ["lead"], values: { amount: 9000 } });
  });

  test("so does a fork from there", async () => {
    const steps = [gate("manager", {}, { breakpoint: "after" }), pay()];
    const desk = await company({ name: "refund", inputs: AMOUNT, steps });
    const paused = await desk.decide(await desk.start({ amount: 200 }), "lead");
    const fork = await forkAfter(desk, paused, (event) => event.type === "attempt_ended");
    expect(await desk.ticket(fork)).toMatchObject({ kind: "approval", waitingOn: ["lead"] });
    expect(fork.ticketIds).toHaveLength(1);
  });

  test("a rejected edit stops on_complete too", async () => {
    const desk = await company({
      name: "refund",
      inputs: AMOUNT,
      steps: [gate("manager")],
      on_complete: [pay({ breakpoint: "before" })],
    });
    const paused = await desk.decide(await desk.start({ amount: 200 }), "lead");
    const asked = await desk.decide(paused, "cfo", "approve", { answer: { inputs: { amount: 9000 } } });
    const run = await desk.decide(asked, "lead", "reject");
    expect(desk.calls).toEqual([]);
    expect(run.status).toBe("rejected");
  });

  test("a fork asks a gate again that a jump has gone back from", async () => {
    const steps = [
      { id: "begin", set: {}, next: "manager" },
      pay({ next: "end" }),
      gate("manager", {}, { next: "pay" }),
    ];
    const desk = await company({ name: "machine", inputs: AMOUNT, steps });
    const run = await desk.decide(await desk.start({ amount: 200 }), "lead");
    await forkAfter(desk, run, endOf("manager"));
    expect(desk.names()).toEqual(["pay"]);
  });

  test("a fork asks a question again that is a gate", async () => {
    const ask = { question: "Ship it?", who: "manager", choices: ["ship", "stop"], reject: ["stop"] };
    const desk = await company({ name: "ship", steps: [{ id: "review", ask }, call("deploy")] });
    const run = await desk.answer(await desk.start(), "lead", "ship");
    await forkAfter(desk, run, endOf("review"));
    expect(desk.names()).toEqual(["deploy"]);
  });

  test("a fork asks the gate again of a child that failed after it", async () => {
    const desk = await company([
      { name: "parent", steps: [{ id: "check", flow: "child", on_error: "continue" }, call("pay")] },
      { name: "child", steps: [gate("manager"), call("note")] },
    ]);
    desk.behaviour.note = failing(1);
    const run = await desk.decide(await desk.start(), "lead");
    await forkAfter(desk, run, endOf("check"));
    expect(desk.names()).toEqual(["note", "pay"]);
  });
});

describe("what was shown is what runs", () => {
  const flow = {
    name: "refund",
    inputs: AMOUNT,
    steps: [
      { id: "total", set: "${{ inputs.amount }}" },
      gate("manager"),
      call("pay", { breakpoint: "before" }, { amount: "${{ steps.total.output }}" }),
    ],
  };

  test("an input that a finished step has used cannot be edited, and the card shows an edited output", async () => {
    const desk = await company(flow);
    const paused = await desk.decide(await desk.start({ amount: 200 }), "lead");
    const edit = (answer) => desk.decide(paused, "cfo", "approve", { answer });
    await expect(edit({ inputs: { amount: 50 } })).rejects.toThrow(/"total" has already used the old value/);
    await expect(forkAfter(desk, paused, endOf("manager"), { amount: 50 })).rejects.toThrow(/"total"/);
    const asked = await edit({ steps: { total: 9000 } });
    expect((await desk.ticket(asked)).values).toEqual({ amount: 200, "step total (set by an admin)": 9000 });
    await desk.decide(asked, "lead");
    expect(desk.calls).toMatchObject([{ amount: 9000 }]);
  });
});

describe("no effect twice", () => {
  test("a retry takes up a fallback at its failed step", async () => {
    const fallback = [call("pay_by_cheque"), call("tell")];
    const desk = await company({ name: "payout", steps: [call("pay", { on_error: { fallback } })] });
    Object.assign(desk.behaviour, { pay: failing(1), tell: failing(1) });
    const run = await desk.signal(await desk.start(), { type: "retry" }, "cfo");
    expect(run.status).toBe("completed");
    expect(desk.names()).toEqual(["pay", "pay_by_cheque", "tell", "tell"]);
  });

  test("a child that completes while its step times out is not started again", async () => {
    const desk = await company([
      { name: "parent", steps: [{ id: "sub", flow: "child", timeout: "1h", retry: { max: 1 } }] },
      { name: "child", steps: [call("pay")], finally: [{ id: "receipt", task: "File the receipt" }] },
    ]);
    const run = await desk.start();
    await desk.advance(HOUR);
    await desk.app.approvals.decide(run.ticketId, { decision: "answer", answer: "Filed" }, as("employee"));
    await desk.advance(HOUR / 6);
    await desk.app.engine.settled(run.runId);
    expect(desk.names()).toEqual(["pay"]);
  });

  test("a step whose save failed is not performed again by a retry", async () => {
    const save = { batch: "${{ steps.book.output.batch }}" };
    const desk = await company({ name: "books", steps: [record("book", { save })] });
    const run = await desk.start();
    expect(run.error.code).toBe("expression_failed");
    await desk.signal(run, { type: "retry" }, "cfo");
    const skipped = await desk.signal(run, { type: "skip" }, "cfo");
    expect(skipped).toMatchObject({ status: "completed", steps: { book: { output: { ledger: "books" } } } });
    expect(await entries(desk)).toHaveLength(1);
  });

  test("halting a task does not let the requester retry a payment that an approver aborted", async () => {
    const steps = [
      gate("manager"),
      { id: "pack", task: "Pack it" },
      call("pay", { needs: ["manager"], on_error: "ask" }),
    ];
    const desk = await company({ name: "order", steps });
    desk.behaviour.pay = failing(1);
    const run = await desk.decide(await desk.start(), "lead");
    const ticketOf = async (kind) => (await openTickets(desk)).find((ticket) => ticket.kind === kind).id;
    await desk.answer(await ticketOf("task"), "employee", null, { stop: "halt" });
    await desk.answer(await ticketOf("recovery"), "lead", "abort");
    await expect(desk.signal(run, { type: "retry" })).rejects.toMatchObject({ code: "admin_only" });
    expect(desk.names()).toEqual(["pay"]);
  });
});

describe("the story that the requester gets", () => {
  test("a rejection that the flow carries on from is not reported as an approval", async () => {
    const desk = await company({
      name: "refund",
      steps: [
        gate("manager", { on_reject: "continue" }),
        call("pay", { if: 'steps.manager.output.decision == "approve"' }),
      ],
    });
    const run = await desk.start();
    await desk.decide(run, "lead", "reject", { reason: "No receipt" });
    expect(await desk.app.approvals.status(run.ticketId)).toMatchObject({
      status: "rejected",
      result: expect.stringContaining("No receipt"),
    });
  });

  test("a state machine that gets through on its second pass completes", async () => {
    const desk = await company({
      name: "again",
      steps: [
        call("build"),
        {
          id: "look",
          needs: [],
          ask: { question: "Again?", choices: ["again", "done"] },
          next: { to: "build", matches: "again" },
        },
      ],
    });
    desk.behaviour.build = failing(1);
    const run = await desk.answer(
      await desk.answer(await desk.start(), "employee", "again"),
      "employee",
      "done",
    );
    expect(run).toMatchObject({ status: "completed", steps: { build: { status: "completed" } } });
  });

  test("a loop whose every pass went through is not failed for the sum of their outputs", async () => {
    const each = { in: [1, 2, 3], steps: [call("send")] };
    const desk = await company({ name: "mail", steps: [{ id: "all", each }] });
    desk.behaviour.send = () => "x".repeat(2_000_000);
    expect((await desk.start()).error).toBeNull();
  });
});
