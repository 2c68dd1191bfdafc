import { z } from "zod";
import { ASSISTANT } from "../agent/definition.js";
import type { Agents, ChatMessage, ChatReply, ConversationSummary, Entry } from "../agent/types.js";
import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { quoted } from "../text/near.js";
import { type Call, type Route, route } from "./route.js";
import { lateEventStream } from "./sse.js";
import { Empty, Name, NEXT, PAGING, snakeKeys, WireFile } from "./wire.js";

const text = z.string();

const ChatBody = z.strictObject({
  session_id: Name,
  message: text,
  user_id: Name.nullish(),
  agent: Name.optional(),
  attachments: z.array(Name).max(LIMITS.attachmentsPerRequest).optional(),
});
type ChatCall = Call<string, undefined, z.infer<typeof ChatBody>>;

const WireReply = z.object({
  status: z.enum(["completed", "pending_approval"]),
  response: text,
  ticket_id: text.nullable(),
  ticket_ids: z.array(text),
  error: text.optional().describe("A code, when the turn could not be finished"),
});
export type WireReply = z.infer<typeof WireReply>;

const WireSummary = z.object({
  session_id: text,
  agent: text,
  title: text,
  busy: z.boolean(),
  created_at: z.number(),
  updated_at: z.number(),
});
export type WireSummary = z.infer<typeof WireSummary>;

const WireMessage = z.object({
  id: text,
  role: z.enum(["user", "assistant", "progress"]),
  text,
  at: z.number(),
  attachments: z.array(WireFile).optional(),
  requests: z.array(z.object({ ticket_id: text, run_id: text })),
  reports: text.optional().describe("The run whose news this message tells"),
  error: text.optional(),
  usage: z.record(text, z.number()).optional(),
});
export type WireMessage = z.infer<typeof WireMessage>;

const OfAgent = z.object({ agent: Name.default(ASSISTANT) });
const LINGER_MS = 8_000;
const UNREACHABLE = ["model_down", "model_key", "model_unknown"];

const CHAT = {
  method: "POST",
  body: ChatBody,
  headers: { "Idempotency-Key": "Sent again with the same key, a message gets its first reply" },
  rateLimited: true,
  holds: true,
  userId: ({ body }: Pick<ChatCall, "body">) => body.user_id,
} as const;

function chatMessageOf({ body, actor, req }: ChatCall): ChatMessage {
  const { session_id: session, message, agent, attachments } = body;
  return { session, actor, text: message, agent, attachments, key: req.get("Idempotency-Key") };
}

/** When the service stops, a turn in hand gets a little time to reply. A client that has gone gets none. */
function lingering({ signal, res }: ChatCall): AbortSignal {
  const wait = new AbortController();
  const end = (): void =>
    res.closed ? wait.abort() : void setTimeout(() => wait.abort(), LINGER_MS).unref();
  if (signal.aborted) end();
  else signal.addEventListener("abort", end, { once: true });
  return wait.signal;
}

function replyToWire({ response, ticketIds, error }: ChatReply): WireReply {
  const status = ticketIds.length > 0 ? "pending_approval" : "completed";
  return { status, response, ticket_id: ticketIds[0] ?? null, ticket_ids: ticketIds, error: error?.code };
}

function summaryToWire({
  session,
  agent,
  title,
  busy,
  createdAt,
  updatedAt,
}: ConversationSummary): WireSummary {
  return { session_id: session, agent, title, busy, created_at: createdAt, updated_at: updatedAt };
}

function unknownConversation(session: string): CountersignError {
  return new CountersignError(
    "not_found",
    "unknown_conversation",
    `You have no conversation ${quoted(session)}.`,
  );
}

export function chatRoutes({ store }: Core, agents: Agents): Route[] {
  const { chat, conversations } = agents;

  async function shown(entry: Entry): Promise<WireMessage[]> {
    const common = { id: entry.id, at: entry.at, requests: [] };
    if (entry.type === "message")
      return [{ ...common, role: "user", text: entry.text, attachments: entry.attachments }];
    if (entry.type === "progress") return [{ ...common, role: "progress", text: entry.text }];
    if (entry.type !== "end" || entry.text === "") return [];
    const tickets = await Promise.all(entry.ticketIds.map((id) => store.read.tickets.get(id)));
    return [
      {
        ...common,
        role: "assistant",
        text: entry.text,
        requests: tickets.flatMap((ticket) =>
          ticket ? { ticket_id: ticket.id, run_id: ticket.rootId } : [],
        ),
        reports: entry.runId,
        error: entry.error?.code,
        usage: entry.usage && snakeKeys(entry.usage),
      },
    ];
  }

  async function streamReply(call: ChatCall): Promise<void> {
    const stream = lateEventStream(call.res);
    const send = (event: string, data: unknown): void => stream.send(data, { event });
    try {
      const reply = await chat.send(chatMessageOf(call), {
        signal: lingering(call),
        onText: (delta) => send("text", { text: delta }),
        onEntry(entry) {
          stream.open();
          if (entry.type === "progress") send("progress", { text: entry.text });
          if (entry.type === "model" && entry.content.parts.some((part) => part.functionCall))
            send("step", {});
        },
      });
      send("done", replyToWire(reply));
    } catch (error) {
      if (!stream.opened || !(error instanceof CountersignError)) throw error;
      send("error", { detail: error.message, code: error.code });
    } finally {
      stream.end();
    }
  }

  return [
    route({
      ...CHAT,
      path: "/chat",
      summary: "Send a message to an agent, and wait for its reply.",
      reply: WireReply,
      async handle(call) {
        const reply = await chat.send(chatMessageOf(call), { signal: lingering(call) });
        const { error, acted, ticketIds } = reply;
        if (error && UNREACHABLE.includes(error.code) && !acted && ticketIds.length === 0) {
          throw new CountersignError("unavailable", error.code, error.message);
        }
        return replyToWire(reply);
      },
    }),
    route({
      ...CHAT,
      path: "/chat/stream",
      summary: "As /chat, with the reply as events: text, step, progress, and then done or error.",
      reply: "text/event-stream",
      handle: streamReply,
    }),
    route({
      method: "GET",
      path: "/api/agents",
      summary: "List the agents.",
      reply: z.object({ agents: z.array(z.object({ name: text, description: text })) }),
      handle: () => ({ agents: agents.list() }),
    }),
    route({
      method: "GET",
      path: "/api/conversations",
      summary: "List the caller's conversations, the latest first.",
      query: OfAgent.extend({ limit: PAGING.limit, after: z.coerce.number().int().min(0).default(0) }),
      reply: z.object({ conversations: z.array(WireSummary), next: NEXT }),
      async handle({ actor, query: { agent, limit, after } }) {
        const all = await conversations.list(actor.id, agent);
        const end = after + limit;
        return {
          conversations: all.slice(after, end).map(summaryToWire),
          next: end < all.length ? String(end) : null,
        };
      },
    }),
    route({
      method: "GET",
      path: "/api/conversations/:session",
      summary: "Read one of the caller's conversations.",
      query: OfAgent,
      reply: WireSummary.extend({ messages: z.array(WireMessage) }),
      async handle({ actor, params: { session }, query: { agent } }) {
        const found = await conversations.get({ owner: actor.id, agent, session });
        if (!found) throw unknownConversation(session);
        return { ...summaryToWire(found), messages: (await Promise.all(found.entries.map(shown))).flat() };
      },
    }),
    route({
      method: "DELETE",
      path: "/api/conversations/:session",
      summary: "Delete one of the caller's conversations. Its open requests go on.",
      query: OfAgent,
      reply: Empty,
      async handle({ actor, params: { session }, query: { agent } }) {
        if (!(await conversations.remove({ owner: actor.id, agent, session })))
          throw unknownConversation(session);
        return {};
      },
    }),
  ];
}
