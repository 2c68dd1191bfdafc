import type { Agents, ConversationView, Following } from "../../agent/types.js";
import { storeAttachment } from "../../approvals/attachments.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import type { Actor } from "../../people/types.js";
import { type Reading, readResponse } from "./decisions.js";
import { eventMaker, partialEvent } from "./events.js";
import { requireOwner, requireSession } from "./sessions.js";
import type { Event, FunctionResponse, RunBody } from "./wire.js";

interface RunRequest {
  body: RunBody;
  actor: Actor;
  signal: AbortSignal;
  /** Whether the model's text also goes out as it is written. */
  partials: boolean;
  /** The message or the decisions are stored, so the request will not be refused any more. */
  onAccepted?(): void;
  onEvent(event: Event): void;
}

function following({ clock }: Core, request: RunRequest): Following {
  const eventsOf = eventMaker();
  // Two decisions in one message can lead to the same turn.
  const sent = new Set<string>();
  return {
    signal: request.signal,
    onText: request.partials
      ? (delta, from) => request.onEvent(partialEvent(delta, from, clock.now()))
      : undefined,
    onEntry(entry) {
      request.onAccepted?.();
      // ADK does not echo the caller's own message.
      if (entry.type === "message" || sent.has(entry.id)) return;
      sent.add(entry.id);
      for (const event of eventsOf(entry)) request.onEvent(event);
    },
  };
}

async function say(
  core: Core,
  agents: Agents,
  request: RunRequest,
  { agent, session }: ConversationView,
): Promise<void> {
  const { actor, body } = request;
  const { parts } = body.newMessage;
  const attachments: string[] = [];
  for (const { data, mimeType: type, displayName: name = "attachment" } of parts.flatMap(
    (part) => part.inlineData ?? [],
  )) {
    const file = { owner: actor.id, name, type, bytes: Buffer.from(data, "base64") };
    attachments.push((await core.store.transaction((tx) => storeAttachment(tx, file))).id);
  }
  const text = parts.flatMap((part) => part.text ?? []).join("\n");
  await agents.chat.send(
    { agent, session, actor, text, attachments, stateDelta: body.stateDelta },
    following(core, request),
  );
}

async function decideAll({ approvals }: Core, readings: Reading[], actor: Actor): Promise<void> {
  for (const [index, { ticketId, decision }] of readings.entries()) {
    await approvals.decide(ticketId, decision, actor).catch((error) => {
      if (index === 0 || !(error instanceof CountersignError)) throw error;
      const message = `Response ${index + 1} was refused, and those before it are decided. ${error.message}`;
      throw new CountersignError(error.kind, error.code, message, error.fields);
    });
  }
}

async function answer(
  core: Core,
  agents: Agents,
  request: RunRequest,
  session: ConversationView,
  responses: FunctionResponse[],
): Promise<void> {
  const { actor, body } = request;
  const readings: Reading[] = [];
  for (const part of responses) {
    readings.push(
      await readResponse(core, agents, { session, actor, invocationId: body.invocationId }, part),
    );
  }
  await decideAll(core, readings, actor);
  request.onAccepted?.();
  const whole = following(core, request);
  for (const { found } of readings) {
    // An approver may read the call that they decided, but not the requester's conversation.
    const own: Following = {
      signal: request.signal,
      onEntry: (entry) => "call" in entry && entry.call.id === found.call.id && whole.onEntry?.(entry),
    };
    await agents.conversations.followCall(session, found, actor.id === session.owner ? whole : own);
  }
}

/** One `/run`: a message from the session's owner, or decisions by whoever may make them. */
export async function runTurn(core: Core, agents: Agents, request: RunRequest): Promise<void> {
  const { appName, userId, sessionId, newMessage, stateDelta = {} } = request.body;
  const responses = newMessage.parts.flatMap((part) => part.functionResponse ?? []);
  if (responses.length === 0) requireOwner(request.actor, userId);
  const session = await requireSession(agents, { agent: appName, owner: userId, session: sessionId });
  if (responses.length === 0) return say(core, agents, request, session);
  if (
    newMessage.parts.some((part) => part.text?.trim() || part.inlineData) ||
    Object.keys(stateDelta).length > 0
  ) {
    throw new CountersignError(
      "invalid",
      "mixed_message",
      "Function responses are decisions, and go alone. Send text, files and stateDelta in a message of their own.",
    );
  }
  return answer(core, agents, request, session, responses);
}
