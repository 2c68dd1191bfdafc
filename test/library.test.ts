import { expect, onTestFinished, test } from "vitest";
import { ActionError, createCountersign, flow } from "../src/index.js";
import { BUNDLED_FLOWS, scratch } from "./support/app.js";

async function open(options = {}) {
  const app = await createCountersign({
    flowsDir: BUNDLED_FLOWS,
    dataDir: scratch(),
    env: { LOG_LEVEL: "silent" },
    ...options,
  });
  onTestFinished(app.close);
  return app;
}

test("a request is started, and decided after the app has been closed and opened again", async () => {
  const dataDir = scratch();
  const first = await open({ dataDir });
  const run = await first.start("expense", { amount: 200, purpose: "travel" }, { as: "employee" });
  await expect(open({ dataDir })).rejects.toMatchObject({ code: "store_in_use" });
  await first.close();

  const app = await open({ dataDir });
  expect(await app.inbox({ as: "lead" })).toMatchObject([{ ticketId: run.ticketId, title: "Reimbursement" }]);
  await expect(app.decide(run.ticketId, { decision: "yes" }, { as: "lead" })).rejects.toMatchObject({
    code: "invalid_decision",
  });
  const done = await app.decide(run.ticketId, { decision: "approve" }, { as: "lead" });
  expect(done).toMatchObject({ status: "completed", ticketId: null, outputs: { amount: 200 } });
  expect(await app.status(run.runId)).toEqual(done);
});

test("a built flow runs custom actions, and observers hear its steps start, finish and fail", async () => {
  const shout = {
    name: "text.shout",
    input: { type: "object", properties: { text: { type: "string" } }, required: ["text"] },
    run({ text }) {
      if (text === "") throw new ActionError("nothing_to_say", "The text is empty.");
      return text.toUpperCase();
    },
  };
  const app = await open({ actions: [shout] });
  const loud = flow("loud")
    .input("text", { type: "string" })
    .action("say", "text.shout", { text: "${{ inputs.text }}" })
    .outputs({ said: "${{ steps.say.output }}" })
    .build();
  const heard = [];
  app.observe(() => {
    throw new Error("One observer's fault is its own.");
  });
  const stop = app.observe((event) => void heard.push([event.type, event.outcome?.status].join(" ").trim()));

  expect((await app.start(loud, { text: "hello" })).outputs).toEqual({ said: "HELLO" });
  expect((await app.start(loud, { text: "" })).error.code).toBe("nothing_to_say");
  expect(heard.filter((type) => type.startsWith("step_"))).toEqual([
    "step_started",
    "step_ended completed",
    "step_started",
    "step_ended failed",
  ]);
  stop();
  heard.length = 0;
  await app.start(loud, { text: "again" });
  expect(heard).toEqual([]);
});

test("a definition given as data is validated like a file", async () => {
  const app = await open();
  await expect(app.start({ name: "typo", steps: [{ id: "g", aproval: {} }] })).rejects.toThrow(
    /aproval.*approval/s,
  );
});
