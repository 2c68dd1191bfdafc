import { expect } from "vitest";
import { as, PEOPLE, testApp } from "./app.js";

/**
 * A company with these flows, and the calls that engine tests make all the time. `test.call` is an
 * outside action: it notes each call in `calls`, and does what `behaviour[input.name]` says.
 */
export async function company(flows, { people = PEOPLE, effect = "write", ...options } = {}) {
  const calls = [];
  const behaviour = {};
  const call = {
    name: "test.call",
    description: "Notes the call.",
    effect,
    run(input, context) {
      calls.push({ ...input, key: context.idempotencyKey });
      return (behaviour[input.name] ?? (() => input))(input, context);
    },
  };
  const files = Object.fromEntries([flows].flat().map((flow) => [`${flow.name}.json`, flow]));
  if (people) files["people.yaml"] = people;
  const desk = await testApp({ files, actions: [call], ...options });
  const settled = (run) => desk.app.engine.settled(run);
  return Object.assign(desk, {
    calls,
    behaviour,
    names: () => calls.map((c) => c.name),
    view: (run) => desk.app.engine.view(run.runId),
    ticket: (run) => desk.app.store.read.tickets.get(run.ticketId),
    begin: (inputs = {}, who = "employee", more = {}) =>
      desk.app.engine.start({ flow: [flows].flat()[0].name, inputs, actor: as(who), ...more }),
    start(...args) {
      return this.begin(...args).then(settled);
    },
    async decide(run, who, decision = "approve", more = {}) {
      const id = typeof run === "string" ? run : run.ticketId;
      return settled((await desk.app.approvals.decide(id, { decision, ...more }, as(who))).run);
    },
    answer(run, who, answer, more = {}) {
      return this.decide(run, who, "answer", { answer, ...more });
    },
    signal: (run, signal, who = "employee") =>
      desk.app.engine.signal(run.runId, signal, as(who)).then(settled),
    async reaches(run, status) {
      await expect.poll(async () => (await this.view(run)).status).toBe(status);
      return this.view(run);
    },
  });
}

export const call = (id, more = {}, input = {}) => ({
  id,
  action: "test.call",
  with: { name: id, ...input },
  ...more,
});
export const gate = (id, approval = {}, more = {}) => ({ id, approval, ...more });
export const statuses = (run) =>
  Object.fromEntries(Object.entries(run.steps).map(([id, step]) => [id, step.status]));
export const refusal = (status, code) => expect.objectContaining({ status, code });
export const HOUR = 3_600_000;

/** A behaviour that fails so many times, and then works. */
export function failing(times, error = new Error("the other side is down")) {
  let left = times;
  return () => {
    if (left-- > 0) throw error;
    return "fine";
  };
}

/** A behaviour that hangs until its signal aborts. */
export const hanging = (_input, { signal }) =>
  new Promise((_resolve, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
