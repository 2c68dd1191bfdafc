import { z } from "zod";
import { jsonOrText } from "../../actions/params.js";
import type { FunctionCall } from "../../agent/models/types.js";
import type { Agents, ConversationView, FoundCall } from "../../agent/types.js";
import type { Decision, Ticket } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { canonical, isObject, type Json, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import { quoted } from "../../text/near.js";
import { AnyObject } from "../wire.js";
import { CONFIRMATION, type FunctionResponse } from "./wire.js";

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
  edits: AnyObject.nullish(),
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

/** Only the stored call can run. Approving it on a response that names other values would mislead its sender. */
function checkRestated(response: JsonObject, ticket: Ticket, call: FunctionCall): void {
  const { args, originalFunctionCall: original } = response;
  const beside = Object.entries(response).filter(([name]) => !Object.hasOwn(Answer.shape, name));
  const stored = { ...call.args, ...ticket.values };
  const [other] = [
    ...beside.filter(([name]) => Object.hasOwn(stored, name)),
    ...[args, isObject(original) && original.args].flatMap((given) =>
      isObject(given) && !Object.hasOwn(stored, "args") ? Object.entries(given) : [],
    ),
  ].filter(([name, value]) => canonical(value) !== canonical(stored[name]));
  if (!other) return;
  throw wrong(
    "wrong_call",
    `The response gives ${quoted(other[0])} another value than the call has. Leave it out, or change it under "edits".`,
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

/** A flow's response that names its ticket can be sent twice without reaching the next gate. */
async function ticketMeant(
  { approvals, store }: Core,
  first: Ticket,
  { ticketId }: JsonObject,
  actor: Actor,
): Promise<Ticket> {
  const all = await store.read.tickets.ofRoot(first.rootId);
  // Of gates that are open side by side, the caller means their own.
  if (typeof ticketId !== "string") return all.find((one) => approvals.canDecide(one, actor)) ?? first;
  const named = all.find(({ id }) => id === ticketId);
  if (named) return named;
  throw wrong("wrong_call", `That ticketId is not one of this call's. This call's is ${first.id}.`);
}

export async function readResponse(
  core: Core,
  { conversations }: Agents,
  { session, actor, invocationId }: { session: ConversationView; actor: Actor; invocationId?: string },
  part: FunctionResponse,
): Promise<Reading> {
  const { approvals } = core;
  const found = await conversations.findCall(session, part.id);
  if (!found?.ticketId) throw unknownCall(part.id, session, actor);
  // First, so that no later refusal tells an outsider anything about the call.
  const first = await approvals.visibleTicket(found.ticketId, actor).catch(async (error) => {
    if (error instanceof CountersignError && error.kind === "forbidden") {
      await approvals.refused(found.ticketId, actor, error.code);
    }
    throw error;
  });
  const response = unwrapped(part.response);
  const ticket = found.held || part.id === first.id ? first : await ticketMeant(core, first, response, actor);
  checkAddress(part, found, ticket);
  checkInvocation(invocationId, found, session);
  const decision = decisionOf(response, ticket, part.name === CONFIRMATION);
  if (decision.decision === "approve") checkRestated(response, ticket, found.call);
  return { found, ticketId: ticket.id, decision };
}
