import type { Core } from "../../core.js";
import { mcpRoute } from "../../http/mcp.js";
import type { Route } from "../../http/route.js";
import type { McpServers } from "../client/types.js";
import { HeldCalls } from "./held.js";

export function gatewayRoute(core: Core, servers: McpServers): Route {
  const held = new HeldCalls(core);
  return mcpRoute(core, {
    path: "/mcp/:server",
    summary: "A server of mcp.yaml, behind its approval rule",
    async open(call) {
      core.people.require(call.actor);
      const upstream = servers.require(call.params.server);
      return (await import("./server.js")).gatewayServer(upstream, held, call);
    },
  });
}
