import { z } from "zod";
import { describeEnding } from "../../approvals/ending.js";
import { awaited } from "../../approvals/format.js";
import type { Ticket } from "../../approvals/types.js";
import type { RunView, StepView } from "../../engine/types.js";
import { AnyObject, TicketKind, WireRun } from "../../http/wire.js";
import { type Follower, Notice } from "./follow.js";
import type { Call } from "./tool.js";

// A run as a model is told about it: the API's fields, cut down to what it needs for its next call.

const MOST_STEPS = 30;
const MOST_TICKETS = 20;
const TITLE_CHARS = 200;
const text = z.string();

const Task = z.object({
  key: text.describe("For submit. It is the ticket's id"),
  kind: z.enum(["task", "question"]),
  step: text,
  instruction: text,
  with: AnyObject.describe("All that the task is given"),
  returns: AnyObject.optional().describe("JSON Schema for the result"),
  choices: z.array(z.object({ id: text, label: text.optional() })).optional(),
});

/** Where a run stands, without any step's result. */
export const Standing = WireRun.pick({
  run_id: true,
  flow: true,
  status: true,
  ticket_id: true,
  ticket_ids: true,
  outputs: true,
  reply: true,
  error: true,
  reason: true,
}).extend({
  summary: text.describe("Where the run stands, and what to do next"),
  task: Task.nullable().describe("Work or a question that waits for you"),
  tickets: z.array(
    z.object({
      ticket_id: text,
      kind: TicketKind,
      step: text,
      title: text,
      waiting_on: z.array(text),
      can_decide: z.boolean(),
    }),
  ),
  notifications: z.array(Notice).optional(),
});
export type Standing = z.infer<typeof Standing>;

export const Report = Standing.extend({
  ...WireRun.pick({ requester: true, inputs: true, steps: true, wake_at: true }).shape,
  steps_omitted: z
    .number()
    .optional()
    .describe(`Past ${MOST_STEPS} steps, only those that need attention are listed`),
});
export type Report = z.infer<typeof Report>;

export async function openTickets({ core }: Call, { ticketIds }: RunView): Promise<Ticket[]> {
  const tickets = await Promise.all(ticketIds.map((id) => core.store.read.tickets.get(id)));
  return tickets.filter((ticket): ticket is Ticket => ticket?.status === "open");
}

/** An agent can decide only questions and tasks. */
export function workFor({ core, actor }: Call, tickets: Ticket[]): Ticket[] {
  return tickets.filter((ticket) => core.approvals.canDecide(ticket, actor));
}

function taskOf(
  { compact }: Call,
  { id, kind, step, title, prompt, values, schema, choices }: Ticket,
): z.infer<typeof Task> {
  const at = (field: string): string[] => ["tickets", id, field];
  return {
    key: id,
    kind: kind === "task" ? kind : "question",
    step,
    instruction: prompt ? compact.text(prompt, at("prompt")) : compact.text(title, at("title")),
    returns: schema && compact.value(schema, at("schema")),
    with: compact.value(values, at("values")),
    choices,
  };
}

async function summaryOf(
  { core }: Call,
  view: RunView,
  open: Ticket[],
  task: Ticket | undefined,
): Promise<string> {
  const [ticket] = open;
  if (task) return `Step "${task.step}" waits for you. Call submit with its key and your result.`;
  if (ticket)
    return `Step "${ticket.step}" (${ticket.kind}) waits for ${awaited(ticket)}. You cannot decide it. Call status with wait to follow it.`;
  if (view.status === "running") return "It is running. Call status with wait to follow it.";
  if (view.status === "waiting")
    return `It waits ${view.wakeAt ? `until ${new Date(view.wakeAt).toISOString()} at the latest` : "for a signal"}.`;
  if (view.error?.code === "halted")
    return `Halted at "${view.error.step}": ${view.error.message} To resume it, call signal with type retry.`;
  const tickets = await core.store.read.tickets.ofRoot(view.runId, MOST_TICKETS);
  return describeEnding({ ...view, reply: null }, tickets);
}

/** `key` picks among parallel tasks. */
export async function standingOf(
  call: Call,
  view: RunView,
  follower: Follower,
  key?: string,
): Promise<Standing> {
  const { compact, core, actor } = call;
  const { runId, flow, status, error, reason } = view;
  const open = await openTickets(call, view);
  const work = workFor(call, open);
  const task = work.find(({ id }) => id === key) ?? work[0];
  return {
    ...{ run_id: runId, flow, status },
    summary: await summaryOf(call, view, open, task),
    task: task ? taskOf(call, task) : null,
    ticket_id: view.ticketId,
    ticket_ids: view.ticketIds.slice(0, MOST_TICKETS),
    tickets: open.slice(0, MOST_TICKETS).map((ticket) => ({
      ticket_id: ticket.id,
      kind: ticket.kind,
      step: ticket.step,
      title: ticket.title.slice(0, TITLE_CHARS),
      waiting_on: ticket.waitingOn,
      can_decide: core.approvals.canDecide(ticket, actor),
    })),
    reply: view.reply && compact.text(view.reply, ["runs", runId, "reply"]),
    outputs: compact.value(view.outputs, ["runs", runId, "outputs"]),
    error,
    reason,
    notifications: follower.notices(),
  };
}

const isRoutine = ({ status, error }: StepView): boolean =>
  !error && ["completed", "skipped", "pending"].includes(status);

export async function reportOf(call: Call, runId: string, follower: Follower): Promise<Report> {
  const { compact, core } = call;
  const view = await core.engine.view(runId);
  const standing = await standingOf(call, view, follower);
  const all = Object.entries(view.steps);
  const listed =
    all.length > MOST_STEPS ? all.filter(([, step]) => !isRoutine(step)).slice(0, MOST_STEPS) : all;
  const steps = listed.map(([id, step]) => [
    id,
    { ...step, output: compact.value(step.output, ["runs", runId, "steps", id, "output"]) },
  ]);
  return {
    ...standing,
    requester: view.requester,
    inputs: compact.value(view.inputs, ["runs", runId, "inputs"]),
    steps: Object.fromEntries(steps),
    steps_omitted: all.length - listed.length || undefined,
    wake_at: view.wakeAt,
  };
}
