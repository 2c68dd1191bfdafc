import { describeEnding, outcomeOf } from "../approvals/ending.js";
import { awaited, namesOn } from "../approvals/format.js";
import type { Ticket } from "../approvals/types.js";
import type { RunEvent } from "../engine/events.js";
import type { Engine, RunStatus, RunView } from "../engine/types.js";
import { textOf } from "../flow/expression.js";
import { isObject, type JsonObject, toJson } from "../json.js";
import type { Reader } from "../store/types.js";
import type { Manner } from "./launch.js";
import { asObject } from "./tools/action.js";

// What the model and the requester are told about a call's run.

export interface Ended {
  view: RunView;
  tickets: Ticket[];
  /** The last words of an agent that a refusal ended, which say what else it did. */
  words?: string;
}

/** Begins the name of each model reply in an agent's record. */
export const MODEL_RECORD = "model";

export function hasEnded({ status }: { status: RunStatus }): boolean {
  return status !== "running" && status !== "waiting";
}

/** The tickets of one run and those below it, where its family may hold other runs' too. */
async function ticketsUnder(reader: Reader, runId: string): Promise<Ticket[]> {
  const run = await reader.runs.get(runId);
  const family = await reader.tickets.ofRoot(run?.rootId ?? runId);
  if (!run?.parent) return family;
  const own: Ticket[] = [];
  for (const ticket of family) {
    let at: string | undefined = ticket.runId;
    while (at && at !== runId) at = (await reader.runs.get(at))?.parent?.runId;
    if (at) own.push(ticket);
  }
  return own;
}

export async function readEnded(
  engine: Engine,
  reader: Reader,
  runId: string,
  manner?: Manner,
): Promise<Ended> {
  const view = await engine.view(runId, reader);
  const tickets = await ticketsUnder(reader, runId);
  const refused = manner?.kind === "agent" && view.status === "rejected";
  if (!manner?.wrapped && !refused) return { view, tickets };
  const events = await reader.streams.read<RunEvent>(runId);
  if (refused) {
    const said = events
      .filter((event) => event.type === "effect_recorded")
      .findLast(({ key }) => key.startsWith(`record:${MODEL_RECORD} `))?.value;
    return { view, tickets, words: isObject(said) ? textOf(said.text ?? "") : undefined };
  }
  const { outputs = null, reply = null } =
    events.findLast((event) => event.type === "child_ended")?.result ?? {};
  return { view: { ...view, outputs, reply }, tickets };
}

/** Whether the calls that waited for this one are left out. A failure that nobody was asked about says nothing of them. */
export function stopsFollowers({ view: { status }, tickets }: Ended): boolean {
  return status !== "completed" && (status !== "failed" || tickets.length > 0);
}

/** Who decided, their reasons, and what they changed. */
function verdictOf(tickets: Ticket[]): JsonObject {
  const decided = tickets.filter(({ kind }) => kind !== "question" && kind !== "task");
  const reasons = decided.flatMap(({ votes, settlement }) => [
    ...votes.map((vote) => vote.reason),
    settlement?.reason,
  ]);
  const last = decided.findLast(({ settlement }) => settlement?.by);
  const { by, approvers = by ? [by] : [] } = last?.settlement ?? {};
  const edits = decided.flatMap(({ original = {}, values }) =>
    Object.keys(original).map((key) => [key, values[key]]),
  );
  return toJson({
    ticketId: tickets[0]?.id,
    approver_feedback: tickets.length > 0 ? [...new Set(reasons.filter(Boolean))].join("\n") : undefined,
    decided_by: last && namesOn(last, last.status === "approved" ? approvers : [by as string]),
    edits: edits.length > 0 ? Object.fromEntries(edits) : undefined,
  }) as JsonObject;
}

function resultOf({ outputs }: RunView, { kind }: Manner): JsonObject {
  const result = outputs?.result ?? null;
  return asObject(kind === "agent" && isObject(result) ? (result.output ?? result.text ?? null) : result);
}

/** The function response for a run that has ended. */
export function responseOf({ view, tickets, words }: Ended, manner: Manner): JsonObject {
  const { status, outputs, reply, error, reason } = view;
  const verdict = verdictOf(tickets);
  // A withdrawal, or a tool's own rejection, has a reason that is on no ticket.
  if (reason && !error && !verdict.approver_feedback) verdict.approver_feedback = reason;
  if (manner.kind === "flow") {
    const ending = outcomeOf(view.runId, status, tickets);
    const outcome = ending === "completed" && tickets.length > 0 ? "approved" : ending;
    return { status: outcome, ...verdict, outputs, reply, ...(error && { error: error.message }) };
  }
  if (status !== "completed") {
    const message = error?.message ?? `This tool call is ${status}.`;
    return { error: message, status, ...verdict, ...(words && { result: words }) };
  }
  // A tool's own result is the response. Only what a person added to it goes beside it.
  const { edits, approver_feedback } = verdict;
  return {
    ...resultOf(view, manner),
    ...(edits ? { edits } : {}),
    ...(approver_feedback ? { approver_feedback } : {}),
  };
}

/** The ending without a model's help. */
export function plainly({ view, tickets }: Ended, manner?: Manner): string {
  if (view.status !== "completed" || !manner || manner.kind === "flow") return describeEnding(view, tickets);
  const result = resultOf(view, manner);
  const text = textOf(Object.keys(result).length === 1 ? (result.result ?? result) : result);
  return manner.verbatim ? text : `${describeEnding(view, tickets)} The result: ${text.slice(0, 2_000)}`;
}

export function waitingText(ticket: Ticket): string {
  const who = ticket.waitingOn.includes(ticket.requester) ? "you" : awaited(ticket);
  const what = ticket.prompt ? `${ticket.title}: ${ticket.prompt}` : ticket.title;
  const needed =
    ticket.kind === "question" ? "an answer" : ticket.kind === "task" ? "a result" : "a decision";
  return `${what}${/[.?!]$/.test(what) ? "" : "."} This waits for ${needed} from ${who}.`;
}
