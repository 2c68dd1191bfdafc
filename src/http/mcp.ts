import { once } from "node:events";
import type { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { z } from "zod";
import type { Base } from "../core.js";
import { newId } from "../ids.js";
import { digest } from "../json.js";
import { limitRequest } from "../people/rate-limit.js";
import type { Actor } from "../people/types.js";
import { type Input, type Route, route } from "./route.js";

export interface McpCall<Path extends string = string> {
  /** On the channel `mcp`, and always an agent. */
  actor: Actor;
  params: Input<Path>["params"];
  /** Aborts when the client cancels or goes away, its token is revoked or the service stops. Whatever waits must then answer. */
  signal: AbortSignal;
  /** Call it before starting a run. In secure mode it throws `rate_limited` once the person's minute is used up. */
  countRequest(): Promise<void>;
}

interface McpRoute<Path extends string> {
  path: Path;
  summary: string;
  /** Makes the server for one HTTP request. A thrown CountersignError becomes the HTTP reply. */
  open(call: McpCall<Path>): Promise<Server>;
}

const CANCEL_TOPIC = "mcp_cancel";
const LABEL = "mcp-session-id";

const Id = z.union([z.string(), z.number()]);
const Asking = z.object({ id: Id, method: z.string() });
const Cancelling = z.object({
  method: z.literal("notifications/cancelled"),
  params: z.object({ requestId: Id }),
});

/**
 * Serves MCP over streamable HTTP. Each request gets a server of its own, so any node can take it and
 * a restart loses nothing. Notifications travel on the request's own stream. The session id is only a
 * label, which tells a client's cancellation from that of the same person's other clients.
 */
export function mcpRoute<Path extends string>(base: Base, { path, summary, open }: McpRoute<Path>): Route {
  const inHand = new Map<string, Server>();
  base.store.listen(CANCEL_TOPIC, (key) => void inHand.get(key)?.close());

  return route({
    method: "POST",
    path,
    summary,
    channel: "mcp",
    holds: true,
    body: z.unknown().describe("A JSON-RPC message."),
    reply: "text/event-stream",
    async handle({ actor, params, signal, body, req, res }) {
      const label = req.get(LABEL) ?? newId("mcp");
      const keyOf = (id: string | number | undefined): string => digest([actor.id, label, id]);
      const asking = Asking.safeParse(body).data;
      const cancelled = Cancelling.safeParse(body).data?.params.requestId;
      if (asking?.method === "initialize") res.setHeader(LABEL, label);
      if (cancelled !== undefined)
        await base.store.transaction(async (tx) => tx.notify(CANCEL_TOPIC, keyOf(cancelled)));

      const { StreamableHTTPServerTransport } = await import(
        "@modelcontextprotocol/sdk/server/streamableHttp.js"
      );
      const server = await open({ actor, params, signal, countRequest: () => limitRequest(base, actor.id) });
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
      const key = keyOf(asking?.id);
      try {
        await server.connect(transport);
        inHand.set(key, server);
        if (!res.destroyed) await Promise.all([once(res, "close"), transport.handleRequest(req, res, body)]);
      } finally {
        inHand.delete(key);
        await server.close();
      }
    },
  });
}
