import type { Response } from "express";
import { z } from "zod";
import type { Core } from "../../core.js";
import { DIAGRAM_FORMATS, type Diagram, drawFlow, THEME_NAMES } from "../../flow/diagram/index.js";
import { type Route, route } from "../route.js";

const Wanted = z.object({
  format: z.enum(DIAGRAM_FORMATS).default("svg"),
  theme: z.enum(THEME_NAMES).default("light"),
});

function send(res: Response, { type, body }: Diagram): void {
  res.type(type).send(body);
}

export function diagramRoutes({ flows, engine, approvals }: Core): Route[] {
  return [
    route({
      method: "GET",
      path: "/api/flows/:name/diagram",
      summary: "Draw a flow as SVG, PNG, Mermaid or ASCII.",
      query: Wanted,
      reply: "image/svg+xml",
      handle: async ({ params, query, res }) => send(res, await drawFlow(flows.require(params.name), query)),
    }),
    route({
      method: "GET",
      path: "/api/runs/:id/diagram",
      summary: "Draw the flow that a run is pinned to, with each step's status.",
      query: Wanted,
      reply: "image/svg+xml",
      async handle({ params, query, actor, res }) {
        const { id, status, definition } = await approvals.visibleRun(params.id, actor);
        const run = { status, steps: await engine.steps(id) };
        send(res, await drawFlow(await engine.definition(definition), { ...query, run }));
      },
    }),
  ];
}
