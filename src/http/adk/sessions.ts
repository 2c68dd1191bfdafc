import { z } from "zod";
import { checkStateWriter } from "../../agent/conversation/state.js";
import type {
  Agents,
  ConversationRef,
  ConversationSummary,
  ConversationView,
  Seed,
} from "../../agent/types.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { newId } from "../../ids.js";
import { isObject, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import { quoted } from "../../text/near.js";
import { type Route, route } from "../route.js";
import { AnyObject } from "../wire.js";
import { answerEvent, eventMaker } from "./events.js";
import { type Event, NewSession, type SeedEvent, Session } from "./wire.js";

const SESSIONS = "/apps/:app/users/:user/sessions";
const SESSION = `${SESSIONS}/:session`;

export const ADK_ROUTE = { channel: "adk", adkErrors: true } as const;

export function requireOwner(actor: Actor, owner: string): void {
  if (actor.id === owner) return;
  throw new CountersignError(
    "forbidden",
    "not_your_session",
    `You are ${quoted(actor.id)}, and the sessions of ${quoted(owner)} are not yours. Use your own id as the user.`,
  );
}

export async function requireSession(agents: Agents, ref: ConversationRef): Promise<ConversationView> {
  agents.require(ref.agent);
  const session = await agents.conversations.get(ref);
  if (session) return session;
  throw new CountersignError(
    "not_found",
    "unknown_session",
    `Session not found: ${quoted(ref.session)}. Create it with POST /apps/${ref.agent}/users/<user>/sessions/<id>.`,
  );
}

function toSession(
  { session, agent, owner, updatedAt }: ConversationSummary,
  state: JsonObject = {},
  events: Event[] = [],
): Session {
  return { id: session, appName: agent, userId: owner, state, events, lastUpdateTime: updatedAt };
}

function toSeed({ id, invocationId, author, content, actions }: SeedEvent): Seed {
  const parts = content?.parts.flatMap(({ text, thought }) => (text && !thought ? { text } : [])) ?? [];
  const role = (content?.role ?? author ?? "user") === "user" ? "user" : "model";
  return {
    ...(id && { id }),
    ...(invocationId && { invocation: invocationId }),
    ...(author && { author }),
    stateDelta: actions?.stateDelta,
    content: parts.length > 0 ? { role, parts } : undefined,
  };
}

/** ADK's Python server takes the state itself as the body, and its JavaScript one takes `{state}`. */
function stateIn(body: JsonObject): JsonObject {
  const { state, ...rest } = body;
  return Object.keys(rest).length === 0 && (isObject(state) || state === null) ? (state ?? {}) : body;
}

export function sessionRoutes(core: Core, agents: Agents): Route[] {
  const { conversations } = agents;
  const shared = { ...ADK_ROUTE, userId: ({ params }: { params: { user: string } }) => params.user };
  const refOf = ({ app, user, session }: Record<"app" | "user" | "session", string>): ConversationRef => ({
    agent: app,
    owner: user,
    session,
  });
  const requireReader = (actor: Actor, owner: string): void => {
    if (!core.people.isAdmin(actor)) requireOwner(actor, owner);
  };

  /** Each confirmation's answer stands before the next thing that its call did. */
  async function withEvents(view: ConversationView): Promise<Session> {
    const eventsOf = eventMaker();
    const asked = new Map<string, string>();
    const events: Event[] = [];
    for (const entry of view.entries) {
      if ("call" in entry) {
        const ticketId = asked.get(entry.call.id);
        const ticket = ticketId && (await core.store.read.tickets.get(ticketId));
        if (ticket && ticket.status !== "open") {
          events.push(answerEvent(ticket, entry));
          asked.delete(entry.call.id);
        }
        if (entry.type === "asked") asked.set(entry.call.id, entry.ticketId);
      }
      events.push(...eventsOf(entry));
    }
    return toSession(view, view.state, events);
  }

  async function create(ref: ConversationRef, actor: Actor, state: JsonObject, seeds: Seed[] = []) {
    requireOwner(actor, ref.owner);
    for (const delta of [state, ...seeds.map(({ stateDelta }) => stateDelta ?? {})])
      checkStateWriter(core.people, actor, delta);
    return withEvents(await conversations.create(ref, { state, seeds }));
  }

  return [
    route({
      ...shared,
      method: "POST",
      path: SESSIONS,
      summary: "Create an ADK session, with an optional id, state and earlier events.",
      body: NewSession,
      reply: Session,
      rateLimited: true,
      handle: ({ params, actor, body: { sessionId = newId("session"), state = {}, events } }) =>
        create(refOf({ ...params, session: sessionId }), actor, state, events?.map(toSeed)),
    }),
    route({
      ...shared,
      method: "POST",
      path: SESSION,
      summary: "Create an ADK session with this id. The body is its state, or {state}.",
      body: AnyObject.nullable(),
      reply: Session,
      rateLimited: true,
      handle: ({ params, actor, body }) => create(refOf(params), actor, stateIn(body ?? {})),
    }),
    route({
      ...shared,
      method: "GET",
      path: SESSIONS,
      summary: "List a user's ADK sessions, without their state and events.",
      reply: z.array(Session),
      async handle({ params, actor }) {
        requireReader(actor, params.user);
        agents.require(params.app);
        return (await conversations.list(params.user, params.app)).map((summary) => toSession(summary));
      },
    }),
    route({
      ...shared,
      method: "GET",
      path: SESSION,
      summary: "Read an ADK session, with its state and events.",
      reply: Session,
      async handle({ params, actor }) {
        requireReader(actor, params.user);
        return withEvents(await requireSession(agents, refOf(params)));
      },
    }),
    route({
      ...shared,
      method: "DELETE",
      path: SESSION,
      summary: "Delete an ADK session. Its open requests go on.",
      reply: z.null(),
      async handle({ params, actor }) {
        requireOwner(actor, params.user);
        await conversations.remove(await requireSession(agents, refOf(params)));
        // ADK's client parses every 2xx as JSON, so a 204 would make it throw.
        return null;
      },
    }),
  ];
}
