import { once } from "node:events";
import type { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { z } from "zod";
import type { Base } from "../core.js";
import { limitRequest } from "../people/rate-limit.js";
import type { Actor } from "../people/types.js";
import { type Input, type Route, route } from "./route.js";

export interface McpCall<Path extends string = string> {
  /** On the channel `mcp`, and always an agent. */
  actor: Actor;
  params: Input<Path>["params"];
  /** Aborts when the client goes away, its token is revoked or the service stops. Whatever waits must then answer. */
  signal: AbortSignal;
  /** Call it before starting a run. In secure mode it throws `rate_limited` once the person's minute is used up. */
  countRequest(): Promise<void>;
}

export interface McpRoute<Path extends string> {
  path: Path;
  summary: string;
  /** Makes the server for one HTTP request. A thrown CountersignError becomes the HTTP reply. */
  open(call: McpCall<Path>): Promise<Server>;
}

/**
 * Serves MCP over streamable HTTP. There are no sessions: each request gets a server of its own, so
 * any node can take it and a restart loses nothing. Notifications travel on the request's own stream.
 */
export function mcpRoute<Path extends string>(base: Base, { path, summary, open }: McpRoute<Path>): Route {
  return route({
    method: "POST",
    path,
    summary,
    channel: "mcp",
    holds: true,
    body: z.unknown().describe("A JSON-RPC message."),
    reply: "text/event-stream",
    async handle({ actor, params, signal, body, req, res }) {
      const { StreamableHTTPServerTransport } = await import(
        "@modelcontextprotocol/sdk/server/streamableHttp.js"
      );
      const server = await open({ actor, params, signal, countRequest: () => limitRequest(base, actor.id) });
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
      try {
        await server.connect(transport);
        if (!res.destroyed) await Promise.all([once(res, "close"), transport.handleRequest(req, res, body)]);
      } finally {
        await server.close();
      }
    },
  });
}
