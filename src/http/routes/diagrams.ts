import type { Response } from "express";
import { z } from "zod";
import type { Core } from "../../core.js";
import {
  DIAGRAM_FORMATS,
  type Diagram,
  type DiagramFormat,
  drawFlow,
  THEME_NAMES,
} from "../../flow/diagram/index.js";
import type { Actor } from "../../people/types.js";
import { type Route, route } from "../route.js";

const Wanted = z.object({
  format: z.enum(DIAGRAM_FORMATS).default("svg"),
  theme: z.enum(THEME_NAMES).default("light"),
});

function send(res: Response, { type, body }: Diagram): void {
  res.type(type).send(body);
}

/** A saved flow, or the flow of a run that the actor may see, with each step's status. */
export async function draw(
  { flows, engine, approvals }: Core,
  actor: Actor,
  of: "flow" | "run",
  name: string,
  wanted: z.input<typeof Wanted> & { format: DiagramFormat },
): Promise<Diagram> {
  if (of === "flow") return drawFlow(flows.require(name), wanted);
  const { id, status, definition } = await approvals.visibleRun(name, actor);
  const run = { status, steps: await engine.steps(id) };
  return drawFlow(await engine.definition(definition), { ...wanted, run });
}

export function diagramRoutes(core: Core): Route[] {
  return [
    route({
      method: "GET",
      path: "/api/flows/:name/diagram",
      summary: "Draw a flow as SVG, PNG, Mermaid or ASCII.",
      query: Wanted,
      reply: "image/svg+xml",
      handle: async ({ params, query, actor, res }) =>
        send(res, await draw(core, actor, "flow", params.name, query)),
    }),
    route({
      method: "GET",
      path: "/api/runs/:id/diagram",
      summary: "Draw the flow that a run is pinned to, with each step's status.",
      query: Wanted,
      reply: "image/svg+xml",
      handle: async ({ params, query, actor, res }) =>
        send(res, await draw(core, actor, "run", params.id, query)),
    }),
  ];
}
