import type { Part } from "../../agent/models/types.js";
import type { Entry, EntryHead } from "../../agent/types.js";
import type { Ticket } from "../../approvals/types.js";
import { assertNever } from "../../errors.js";
import { newId } from "../../ids.js";
import { CONFIRMATION, type Event } from "./wire.js";

type Asked = Extract<Entry, { type: "asked" }>;

function event(
  { id, invocation, author, at, stateDelta = {} }: EntryHead,
  body: Partial<Event> = {},
  actions = {},
): Event {
  return {
    id,
    invocationId: invocation,
    author,
    timestamp: at,
    longRunningToolIds: [],
    ...body,
    actions: {
      stateDelta,
      artifactDelta: {},
      requestedAuthConfigs: {},
      requestedToolConfirmations: {},
      ...actions,
    },
  };
}

const user = (...parts: Part[]) => ({ content: { role: "user", parts } });
const model = (...parts: Part[]) => ({ content: { role: "model", parts } });

/** The ticket's id is the id of the confirmation call, so the one names the other on every channel. */
function confirmationRequest(entry: Asked): Event {
  const { call, ticketId: id, hint, payload } = entry;
  const toolConfirmation = { hint, confirmed: false, ...(payload !== undefined && { payload }) };
  const args = { originalFunctionCall: { ...call }, toolConfirmation };
  return event(
    entry,
    { ...user({ functionCall: { id, name: CONFIRMATION, args } }), longRunningToolIds: [id] },
    { skipSummarization: true, requestedToolConfirmations: { [call.id]: toolConfirmation } },
  );
}

/** The service's own words. A pause needs none where the turn has shown its confirmation call. */
function closingWords(entry: Extract<Entry, { type: "end" }>, asked: boolean): Event[] {
  const { from, text, error } = entry;
  if (!error && (text === "" || from === "model" || from === "tool" || (from === "hold" && asked))) return [];
  return [event(entry, { ...model({ text }), errorCode: error?.code, errorMessage: error?.message })];
}

/** Turns a conversation's entries, given in order, into ADK's events. */
export function eventMaker(): (entry: Entry) => Event[] {
  const paused = new Set<string>();
  return (entry) => {
    switch (entry.type) {
      case "message":
        return [event(entry, user({ text: entry.text }))];
      case "model": {
        const { content, usage, longRunning } = entry;
        const usageMetadata = {
          promptTokenCount: usage.inputTokens,
          candidatesTokenCount: usage.outputTokens - usage.thinkingTokens,
          thoughtsTokenCount: usage.thinkingTokens,
          cachedContentTokenCount: usage.cachedTokens,
          totalTokenCount: usage.inputTokens + usage.outputTokens,
        };
        const parts = content.parts.filter((part) => !part.opaque && part.text !== "");
        return [event(entry, { ...model(...parts), longRunningToolIds: longRunning, usageMetadata })];
      }
      case "result": {
        const { id, name } = entry.call;
        return [event(entry, user({ functionResponse: { id, name, response: entry.response } }))];
      }
      case "asked":
        paused.add(entry.invocation);
        return [confirmationRequest(entry)];
      case "progress":
        return [event(entry, { customMetadata: { functionCallId: entry.call.id, progress: entry.text } })];
      case "seed":
        return [event(entry, { content: entry.content })];
      case "state":
        return [event(entry)];
      case "end":
        return closingWords(entry, paused.has(entry.invocation));
      default:
        return assertNever(entry);
    }
  };
}

export function partialEvent(
  text: string,
  from: Pick<EntryHead, "invocation" | "author">,
  at: number,
): Event {
  return event({ ...from, id: newId("partial"), at }, { ...model({ text }), partial: true });
}

/** A settled ticket as the user's answer, wherever it was decided. ADK's clients look for this event. */
export function answerEvent({ id, status, settlement, settledAt }: Ticket, next: EntryHead): Event {
  const response = {
    confirmed: status === "approved" || status === "answered",
    ...(settlement?.answer !== undefined && { payload: settlement.answer }),
  };
  return event(
    { id: `${id}_answer`, invocation: next.invocation, author: "user", at: settledAt ?? next.at },
    {
      ...user({ functionResponse: { id, name: CONFIRMATION, response } }),
      customMetadata: { status, by: settlement?.by },
    },
  );
}
