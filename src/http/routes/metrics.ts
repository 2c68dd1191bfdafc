import type { Models } from "../../agent/models/types.js";
import type { Core } from "../../core.js";
import { createMetrics } from "../../telemetry/metrics.js";
import { type Route, route } from "../route.js";

export function metricsRoutes(core: Core, models: Models): Route[] {
  const metrics = createMetrics(core, models);
  return [
    route({
      method: "GET",
      path: "/metrics",
      summary: "Give this node's metrics, for Prometheus.",
      access: core.config.mode === "local" ? "caller" : "admin",
      reply: "text/plain",
      async handle({ res }) {
        const text = await metrics.read();
        res.setHeader("Content-Type", metrics.contentType).end(text);
      },
    }),
  ];
}
