import { z } from "zod";
import { jsonOrText } from "../../actions/params.js";
import type { Agents, ConversationView, FoundCall } from "../../agent/types.js";
import type { Decision, Ticket } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { canonical, isObject, type Json, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import { quoted } from "../../text/near.js";
import { CONFIRMATION, type FunctionResponse, Values } from "./wire.js";

/** A function response, matched to the stored call that it answers. Nothing is decided yet. */
export interface Reading {
  found: FoundCall;
  ticketId: string;
  decision: Decision;
}

const Answer = z.object({
  confirmed: z.boolean().nullish(),
  status: z.enum(["approved", "rejected"]).nullish(),
  payload: z.custom<Json>().optional(),
  edits: Values.nullish(),
  approver_feedback: z.string().nullish(),
  reason: z.string().nullish(),
  revision: z.int().min(0).nullish(),
});

function wrong(code: string, message: string): CountersignError {
  return new CountersignError("invalid", code, message);
}

/** ADK's web page sends the answer as JSON text, under the sole key `response`. */
function unwrapped(response: JsonObject): JsonObject {
  const { response: inner, ...rest } = response;
  if (inner === undefined || Object.keys(rest).length > 0) return response;
  const value = typeof inner === "string" ? jsonOrText(inner) : inner;
  if (isObject(value)) return value;
  throw wrong(
    "invalid_answer",
    'A wrapped response must be a JSON object, such as "{\\"confirmed\\": true}".',
  );
}

/** That page also sends the call's arguments back as the payload. Those that differ are edits. */
function changedArguments(payload: Json | undefined, { values }: Ticket): JsonObject {
  const entries = Object.entries(isObject(payload) ? payload : {});
  return Object.fromEntries(
    entries.filter(
      ([name, value]) => Object.hasOwn(values, name) && canonical(value) !== canonical(values[name]),
    ),
  );
}

function decisionOf(response: JsonObject, ticket: Ticket, isConfirmation: boolean): Decision {
  // Outside work is answered with its result, as ADK answers any long-running tool.
  if (ticket.kind === "task" && !isConfirmation) return { decision: "answer", answer: response };
  const { data, error } = Answer.safeParse(response);
  const verdicts = new Set([data?.confirmed ?? [], data?.status ? data.status === "approved" : []].flat());
  if (!data || verdicts.size !== 1) {
    const expected = isConfirmation
      ? '{"confirmed": true or false}, with an optional "payload"'
      : '{"status": "approved" or "rejected"}, with an optional "approver_feedback"';
    const [field] = error?.issues[0]?.path ?? [];
    throw wrong(
      "invalid_answer",
      `The response must be ${expected}.${field ? ` Check "${String(field)}".` : ""}`,
    );
  }
  const common = {
    reason: data.approver_feedback || data.reason || undefined,
    revision: data.revision ?? undefined,
  };
  if (verdicts.has(false)) return { ...common, decision: "reject" };
  const answer = data.payload ?? undefined;
  if (["question", "task", "recovery"].includes(ticket.kind))
    return { ...common, decision: "answer", answer };
  if (ticket.kind === "breakpoint" || ticket.payload !== undefined || ticket.schema) {
    return { ...common, decision: "approve", answer, edits: data.edits ?? undefined };
  }
  const edits = { ...changedArguments(answer, ticket), ...data.edits };
  return { ...common, decision: "approve", edits: Object.keys(edits).length > 0 ? edits : undefined };
}

/** The calls that still wait, as `id (name)`. */
function waitingCalls({ entries }: ConversationView): string[] {
  const waiting = new Map<string, string>();
  for (const entry of entries) {
    if (entry.type === "asked") waiting.set(entry.call.id, `${entry.ticketId} (${CONFIRMATION})`);
    else if (entry.type !== "result") continue;
    else if (entry.pending) waiting.set(entry.call.id, `${entry.call.id} (${entry.call.name})`);
    else waiting.delete(entry.call.id);
  }
  return [...waiting.values()];
}

function unknownCall(id: string, session: ConversationView, actor: Actor): CountersignError {
  const waiting = waitingCalls(session);
  const hint = waiting.length > 0 ? ` These wait for an answer: ${waiting.join(", ")}.` : " None waits now.";
  return new CountersignError(
    "not_found",
    "unknown_call",
    `No call with the id ${quoted(id)} has paused in this session.${actor.id === session.owner ? hint : ""}`,
  );
}

function checkAddress({ id, name }: FunctionResponse, found: FoundCall, ticket: Ticket): void {
  if (found.held && ticket.kind !== "task" && id !== ticket.id) {
    throw wrong(
      "wrong_call",
      `${quoted(id)} is the tool's own call. Answer the ${CONFIRMATION} call, whose id is ${ticket.id}.`,
    );
  }
  const expected = id === ticket.id ? CONFIRMATION : found.call.name;
  if (name !== expected) {
    throw wrong(
      "wrong_call",
      `The response to ${quoted(id)} must have the name "${expected}", not ${quoted(name)}.`,
    );
  }
}

function checkInvocation(
  invocationId: string | undefined,
  found: FoundCall,
  { entries }: ConversationView,
): void {
  const own = entries.flatMap((entry) =>
    "call" in entry && entry.call.id === found.call.id ? entry.invocation : [],
  );
  if (!invocationId || [found.invocation, ...own].includes(invocationId)) return;
  throw wrong(
    "wrong_invocation",
    `That call paused in the invocation ${own.at(-1) ?? found.invocation}. Send that invocation_id, or none.`,
  );
}

export async function readResponse(
  { approvals }: Core,
  { conversations }: Agents,
  { session, actor, invocationId }: { session: ConversationView; actor: Actor; invocationId?: string },
  part: FunctionResponse,
): Promise<Reading> {
  const found = await conversations.findCall(session, part.id);
  if (!found?.ticketId) throw unknownCall(part.id, session, actor);
  const response = unwrapped(part.response);
  // A response that names its ticket can be sent twice without reaching the flow's next gate.
  const ticketId = !found.held && typeof response.ticketId === "string" ? response.ticketId : found.ticketId;
  const ticket = await approvals.visibleTicket(ticketId, actor).catch(async (error) => {
    if (error instanceof CountersignError && error.kind === "forbidden") {
      await approvals.refused(ticketId, actor, error.code);
    }
    throw error;
  });
  if (ticket.id !== found.ticketId && ticket.rootId !== found.runId) {
    throw wrong("wrong_call", `That ticketId belongs to another call. This call's is ${found.ticketId}.`);
  }
  checkAddress(part, found, ticket);
  checkInvocation(invocationId, found, session);
  return { found, ticketId, decision: decisionOf(response, ticket, part.name === CONFIRMATION) };
}
