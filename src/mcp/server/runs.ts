import { z } from "zod";
import { hasEnded } from "../../agent/outcome.js";
import { PLAN } from "../../agent/planner/policy.js";
import { dryRun } from "../../engine/dry-run.js";
import type { Run } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { SHOWN_PLAN, StartPlan } from "../../http/routes/plans.js";
import { Preview, previewToWire } from "../../http/routes/preview.js";
import { AnyJson, AnyObject, Name, Reason } from "../../http/wire.js";
import { Follower } from "./follow.js";
import { Report, reportOf } from "./report.js";
import { ACTS, type Call, invalid, READS, takeOnly, tool, waitSeconds } from "./tool.js";

const MOST_DRY_STEPS = 50;
const DRY_INPUT_CHARS = 500;

export const UNTIL_PAUSE = waitSeconds(30, "for the run's next pause or its end");

async function preview({ core, actor }: Call, flow: string, inputs: unknown) {
  const { tickets, steps, ...rest } = previewToWire(core, await dryRun(core, { flow, inputs, actor }), actor);
  const brief = steps?.slice(0, MOST_DRY_STEPS).map((step) => {
    const input = JSON.stringify(step.input ?? null);
    return input.length > DRY_INPUT_CHARS ? { ...step, input: `${input.slice(0, DRY_INPUT_CHARS)}…` } : step;
  });
  const cut = (steps ?? tickets).length > MOST_DRY_STEPS ? ` Each list stops at ${MOST_DRY_STEPS}.` : "";
  return {
    flow,
    summary: `A dry run: nothing was stored or sent. It would open ${tickets.length} ticket(s).${cut}`,
    dry_run: { ...rest, tickets: tickets.slice(0, MOST_DRY_STEPS), steps: brief },
  };
}

export const run = tool({
  name: "run",
  description:
    "Start a flow in your person's name, and answer at its first pause or its end. Find flows and their inputs " +
    "with query. If it waits for an approval, a person decides that elsewhere: follow it with status, and do not " +
    "start it again. If the reply has a task, do it and call submit.",
  annotations: { title: "Run a flow", ...ACTS },
  input: z.strictObject({
    flow: Name,
    inputs: AnyObject.default({}),
    idempotency_key: Name.optional().describe("The same key gives the same run, so a repeated call is safe"),
    dry_run: z.boolean().optional().describe("Only say who would be asked. Nothing is stored or sent"),
    wait: UNTIL_PAUSE,
  }),
  output: Report.partial().extend({ dry_run: Preview.optional() }),
  async run({ flow, inputs, idempotency_key: idempotencyKey, dry_run, wait }, call) {
    await call.countRequest();
    if (dry_run) return preview(call, flow, inputs);
    const follower = new Follower(call);
    const { runId } = await call.core.engine.start({ flow, inputs, actor: call.actor, idempotencyKey });
    await follower.until(runId, wait);
    return reportOf(call, runId, follower);
  },
});

export const plan = tool({
  name: "plan",
  description:
    "Have Countersign's model write a flow for a goal that no saved flow meets, from the flows and tools that " +
    "the policy allows. A person approves the plan before any of it runs: follow it with status. Once it has " +
    "succeeded, define with from_run saves it as a flow.",
  annotations: { title: "Plan a goal", ...ACTS },
  input: StartPlan.extend({ wait: waitSeconds(50, "for the plan to be written") }),
  output: Report.extend(SHOWN_PLAN),
  async run({ wait, ...request }, call) {
    const { planner } = call.core;
    await call.countRequest();
    const follower = new Follower(call);
    const { runId } = await planner.start(request, call.actor);
    await follower.until(runId, wait);
    const report = await reportOf(call, runId, follower);
    if (report.error) throw new CountersignError("invalid", report.error.code, report.error.message);
    return { ...report, ...(await planner.shown(runId)) };
  },
});

/** The run that was named, or the whole request that a ticket belongs to. */
export async function runNamed(
  { core, actor }: Call,
  { run_id, ticket_id }: { run_id?: string; ticket_id?: string },
): Promise<Run> {
  const { approvals } = core;
  const id = run_id ?? (ticket_id && (await approvals.visibleTicket(ticket_id, actor)).rootId);
  return approvals.visibleRun(id ?? invalid("Give run_id or ticket_id."), actor);
}

export const status = tool({
  name: "status",
  description:
    "Read a run: its status, steps, open tickets and outputs. With wait, it answers as soon as the run ends or " +
    "comes to its next ticket, so use that and not a loop of calls.",
  annotations: { title: "Read a run", ...READS },
  input: z.strictObject({
    run_id: Name.optional(),
    ticket_id: Name.optional().describe("In place of run_id"),
    wait: waitSeconds(0, "for the run to move on"),
  }),
  output: Report.extend(SHOWN_PLAN),
  async run({ wait, ...named }, call) {
    const { engine, planner } = call.core;
    const seen = await runNamed(call, named);
    const follower = new Follower(call, seen);
    const known = (await engine.view(seen.id)).ticketIds;
    await follower.until(
      seen.id,
      wait,
      async (now) => hasEnded(now) || (await engine.view(now.id)).ticketIds.some((id) => !known.includes(id)),
    );
    return {
      ...(await reportOf(call, seen.id, follower)),
      ...(seen.flow === PLAN && (await planner.shown(seen.id))),
    };
  },
});

const TAKES = {
  decision: ["ticket_id", "decision", "answer", "reason", "edits", "revision"],
  signal: ["name", "payload"],
  data: ["data"],
  cancel: ["reason"],
  retry: [],
  skip: ["step", "output"],
} as const;

const Signal = z.strictObject({
  type: z
    .enum(Object.keys(TAKES) as (keyof typeof TAKES)[])
    .optional()
    .describe("Needed for cancel, retry and skip"),
  run_id: Name.optional(),
  ticket_id: Name.optional(),
  decision: z
    .enum(["answer", "approve", "reject", "edit"])
    .optional()
    .describe("All but answer are for a person"),
  answer: AnyJson.optional().describe("A choice's id, text, or a form's values"),
  reason: Reason.optional(),
  edits: AnyObject.optional(),
  revision: z.int().min(0).optional(),
  name: Name.optional().describe("The signal that a wait step waits for"),
  payload: AnyJson.optional(),
  data: AnyObject.optional().describe("Merged into run.data"),
  step: Reason.optional().describe("The failed step to skip"),
  output: AnyJson.optional().describe("For the skipped step"),
  wait: UNTIL_PAUSE,
});
type Given = Omit<z.infer<typeof Signal>, "type" | "run_id" | "wait">;

function typeOf({ decision, answer, name, data }: Given): keyof typeof TAKES {
  if (decision || answer !== undefined) return "decision";
  if (name) return "signal";
  return data ? "data" : invalid("Give decision, name or data, or the type cancel, retry or skip.");
}

function send(
  { core: { engine, approvals }, actor }: Call,
  type: keyof typeof TAKES,
  runId: string,
  given: Given,
): Promise<unknown> {
  const {
    ticket_id,
    decision = "answer",
    answer,
    reason,
    edits,
    revision,
    name,
    payload,
    data,
    step,
    output,
  } = given;
  const lacks = (field: string): never => invalid(`The type ${type} needs ${field}.`);
  switch (type) {
    case "decision":
      return approvals.decide(
        ticket_id ?? lacks("ticket_id"),
        { decision, answer, reason, edits, revision },
        actor,
      );
    case "cancel":
      return engine.cancel(runId, actor, reason);
    case "signal":
      return engine.signal(runId, { type, name: name ?? lacks("name"), payload }, actor);
    case "data":
      return engine.signal(runId, { type, data: data ?? lacks("data") }, actor);
    default:
      return engine.signal(runId, { type, step, output }, actor);
  }
}

export const signal = tool({
  name: "signal",
  description:
    'Act on a run. Answer a question: {ticket_id, decision: "answer", answer}. Release a wait: {run_id, name, ' +
    'payload}. Add data: {run_id, data}. Withdraw it: {run_id, type: "cancel"}. Resume a halted or failed run: ' +
    '{run_id, type: "retry"}, or "skip" to go past the failed step. You can never approve or reject: that needs a ' +
    "person, in chat or the web inbox.",
  annotations: { title: "Answer, signal or cancel", ...ACTS },
  input: Signal,
  output: Report,
  async run({ type: named, run_id, wait, ...given }, call) {
    const type = named ?? typeOf(given);
    takeOnly(given, [...new Set(["ticket_id", ...TAKES[type]])], `the type ${type}`);
    const { ticket_id } = given;
    const seen = await runNamed(call, ticket_id ? { ticket_id } : { run_id });
    const follower = new Follower(call, seen);
    await send(call, type, seen.id, given);
    await follower.until(seen.id, wait);
    return reportOf(call, seen.id, follower);
  },
});
