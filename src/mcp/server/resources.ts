import type { ReadResourceResult, ResourceTemplate } from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { DIAGRAM_FORMATS, type DiagramFormat } from "../../flow/diagram/index.js";
import { validate } from "../../http/input.js";
import { draw } from "../../http/routes/diagrams.js";
import { visibleFlow, visibleVersion } from "../../http/routes/flows.js";
import { ticketToWire } from "../../http/routes/tickets.js";
import { runToWire, snakeKeys } from "../../http/wire.js";
import { valueAt } from "../../json.js";
import type { Actor } from "../../people/types.js";
import { quoted } from "../../text/near.js";

// What a link in a reply leads to. Each is read from the store, with the caller's own rights.

interface Source {
  description: string;
  load(core: Core, actor: Actor, first: string, second: string): Promise<unknown>;
}

const Format = z.object({ format: z.enum(DIAGRAM_FORMATS).exclude(["png"]) });
const Position = z.object({ number: z.coerce.number().int().min(0).max(1e9) });
const numberIn = (number: string): number => validate(Position, { number }, "call").number;
const formatIn = (format: string): DiagramFormat => validate(Format, { format }, "call").format;

const SOURCES: Record<string, Source> = {
  "runs/{run_id}": {
    description: "A run, with every step's whole output.",
    load: async ({ approvals, engine }, actor, id) =>
      runToWire(await engine.view((await approvals.visibleRun(id, actor)).id)),
  },
  "events/{run_id}/{index}": {
    description: "One event in a run's history.",
    async load({ approvals, engine }, actor, id, index) {
      const [event] = await engine.events((await approvals.visibleRun(id, actor)).id, numberIn(index));
      return event && snakeKeys(event);
    },
  },
  "tickets/{ticket_id}": {
    description: "A ticket, with its card.",
    async load(core, actor, id) {
      const ticket = await core.approvals.visibleTicket(id, actor);
      return { ...(await ticketToWire(core, ticket, actor)), schema: ticket.schema };
    },
  },
  "flows/{name}": {
    description: "A flow's inputs; for an admin, also its source.",
    load: (core, actor, name) => visibleFlow(core, name, actor),
  },
  "versions/{name}/{version}": {
    description: "One version of a flow. Admins only.",
    load: (core, actor, name, version) => visibleVersion(core, actor, name, numberIn(version)),
  },
  "flow-diagrams/{name}/{format}": {
    description: "A flow as ascii, mermaid or svg.",
    load: async (core, actor, name, format) =>
      (await draw(core, actor, "flow", name, { format: formatIn(format) })).body,
  },
  "run-diagrams/{run_id}/{format}": {
    description: "A run as ascii, mermaid or svg.",
    load: async (core, actor, id, format) =>
      (await draw(core, actor, "run", id, { format: formatIn(format) })).body,
  },
};

export const RESOURCE_TEMPLATES: ResourceTemplate[] = Object.entries(SOURCES).map(
  ([path, { description }]) => ({
    name: path.split("/")[0] as string,
    uriTemplate: `countersign://${path}`,
    description,
  }),
);

function partsOf(uri: string): string[] {
  try {
    return /^countersign:\/\/(?!.*(?:%00|\0))(.+)/.exec(uri)?.[1]?.split("/").map(decodeURIComponent) ?? [];
  } catch {
    return [];
  }
}

/** Further parts of the address go down into the resource: `runs/<id>/steps/pay/output`. */
export async function readResource(core: Core, actor: Actor, uri: string): Promise<ReadResourceResult> {
  const parts = partsOf(uri);
  const [kind, first = "", second = ""] = parts;
  const [template = "", source] = Object.entries(SOURCES).find(([path]) => path.split("/")[0] === kind) ?? [];
  const value = valueAt(
    await source?.load(core, actor, first, second),
    parts.slice(template.split("/").length),
  );
  if (value === undefined) {
    const forms = RESOURCE_TEMPLATES.map(({ uriTemplate }) => uriTemplate).join(", ");
    throw new CountersignError(
      "not_found",
      "unknown_resource",
      `There is nothing at ${quoted(uri, 200)}. Use: ${forms}.`,
    );
  }
  const content =
    typeof value === "string"
      ? { mimeType: "text/plain", text: value }
      : { mimeType: "application/json", text: JSON.stringify(value) };
  return { contents: [{ uri, ...content }] };
}
