import { once } from "node:events";
import type { Core } from "../../core.js";
import { mcpRoute } from "../../http/mcp.js";
import { type Route, route } from "../../http/route.js";
import { openEventStream } from "../../http/sse.js";
import type { McpServers } from "../client/types.js";
import { HeldCalls } from "./held.js";
import { TOOLS_CHANGED } from "./results.js";

export function gatewayRoutes(core: Core, servers: McpServers): Route[] {
  const held = new HeldCalls(core);
  return [
    mcpRoute(core, {
      path: "/mcp/:server",
      summary: "A server of mcp.yaml, behind its approval rule.",
      async open(call) {
        core.people.require(call.actor);
        const upstream = servers.require(call.params.server);
        const watch = (listener: () => void) => servers.watchTools(upstream.name, listener);
        return (await import("./server.js")).gatewayServer({ upstream, held, watch }, call);
      },
    }),
    route({
      method: "GET",
      path: "/mcp/:server",
      summary: "Hear when the tools of a server of mcp.yaml change.",
      channel: "mcp",
      holds: true,
      reply: "text/event-stream",
      async handle({ params, res, signal }) {
        const { name } = servers.require(params.server);
        const stream = openEventStream(res);
        const stop = servers.watchTools(name, () => stream.send({ jsonrpc: "2.0", ...TOOLS_CHANGED }));
        if (!signal.aborted) await once(signal, "abort");
        stop();
        stream.end();
      },
    }),
  ];
}
