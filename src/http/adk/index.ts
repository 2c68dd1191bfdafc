import { z } from "zod";
import type { Agents } from "../../agent/types.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { type Route, route } from "../route.js";
import { lateEventStream } from "../sse.js";
import { runTurn } from "./run.js";
import { ADK_ROUTE, sessionRoutes } from "./sessions.js";
import { type Event, Events, RunBody } from "./wire.js";

/** Google ADK's REST API. An app is an agent, and a session is a conversation. */
export function adkRoutes(core: Core, agents: Agents): Route[] {
  const run = {
    ...ADK_ROUTE,
    method: "POST",
    body: RunBody,
    holds: true,
    rateLimited: true,
    userId: ({ body }: { body: RunBody }) => body.userId,
  } as const;
  return [
    route({
      ...ADK_ROUTE,
      method: "GET",
      path: "/list-apps",
      summary: "List the agents, as ADK apps.",
      // ADK's client names no user here.
      access: "caller",
      reply: z.array(z.string()),
      handle: () => agents.list().map(({ name }) => name),
    }),
    ...sessionRoutes(core, agents),
    route({
      ...run,
      path: "/run",
      summary: "Send an ADK session a message or function responses, and get the events that follow.",
      reply: Events,
      async handle({ body, actor, signal }) {
        const events: Event[] = [];
        await runTurn(core, agents, {
          body,
          actor,
          signal,
          partials: false,
          onEvent: (event) => events.push(event),
        });
        return events;
      },
    }),
    route({
      ...run,
      path: "/run_sse",
      summary: "As /run, with each event sent as it happens.",
      reply: "text/event-stream",
      async handle({ body, actor, signal, res }) {
        const stream = lateEventStream(res);
        const partials = body.streaming ?? false;
        try {
          await runTurn(core, agents, {
            body,
            actor,
            signal,
            partials,
            onAccepted: stream.open,
            onEvent: stream.send,
          });
        } catch (error) {
          if (!stream.opened) throw error;
          const known = error instanceof CountersignError;
          if (!known) core.log.error({ err: error }, "An ADK stream failed");
          const detail = known
            ? error.message
            : "The stream failed. Read the session to see where the turn stands.";
          stream.send({ error: detail, detail, code: known ? error.code : "internal" });
        }
        stream.end();
      },
    }),
  ];
}
