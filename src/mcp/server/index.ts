import type { Planner } from "../../agent/planner/index.js";
import type { Core } from "../../core.js";
import { Watchers } from "../../engine/watchers.js";
import { mcpRoute } from "../../http/mcp.js";
import type { Route } from "../../http/route.js";

export function mcpServerRoute(app: Core & { planner: Planner }): Route {
  const services = { ...app, watchers: new Watchers(app.store) };
  return mcpRoute(app, {
    path: "/mcp",
    summary: "Countersign's own MCP server, over streamable HTTP.",
    open: async (call) => (await import("./server.js")).createServer(services, call),
  });
}
