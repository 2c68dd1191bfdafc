import { z } from "zod";
import type { FlowEntry, FlowFilter, FlowVersion } from "../../catalog/types.js";
import type { Core } from "../../core.js";
import type { Actor } from "../../people/types.js";
import { validate } from "../input.js";
import { type Route, route } from "../route.js";
import { AnyObject, Name } from "../wire.js";

const [text, count] = [z.string(), z.number()];
const VersionNumber = z.coerce.number().int().min(1).max(1e9);
const Problems = z.array(z.looseObject({ message: text, line: count.optional(), column: count.optional() }));

const Flow = z.object({
  name: text,
  description: text.nullable(),
  tags: z.array(text),
  inputs: z.record(text, AnyObject),
  phrases: z.array(text),
  version: count,
  updated_at: count,
  in_file: z.boolean(),
  deleted: z.boolean(),
});
export type WireFlow = z.infer<typeof Flow>;

const WholeFlow = Flow.extend({ definition: AnyObject, source: text, warnings: Problems });

const Version = z.object({
  version: count,
  created_at: count,
  by: text.nullable(),
  origin: z.enum(["file", "define", "rollback"]),
  from: count.nullable(),
  hash: text,
  current: z.boolean(),
});

const Source = z
  .strictObject({
    source: text.optional().describe("YAML or JSON text"),
    definition: AnyObject.optional(),
    name: Name.optional().describe("For a source that has none of its own"),
    overwrite: z.boolean().optional(),
  })
  .refine(
    (body) => (body.source === undefined) !== (body.definition === undefined),
    "must have either source or definition",
  );

function flowToWire({ name, flow, version, updatedAt, file, deleted }: FlowEntry): WireFlow {
  const { description = null, tags = [], inputs = {}, phrases = [] } = flow;
  return {
    name,
    description,
    tags,
    inputs,
    phrases,
    version,
    updated_at: updatedAt,
    in_file: file !== undefined,
    deleted,
  };
}

async function whole(
  { flows }: Core,
  entry: FlowEntry,
): Promise<WireFlow & { definition: object; source: string; warnings: object[] }> {
  const { text: source } = await flows.source(entry.name, entry.version);
  return { ...flowToWire(entry), definition: entry.flow, source, warnings: entry.warnings };
}

/** A flow's source may hold internal addresses, so only an admin gets it. */
export async function visibleFlow(
  core: Core,
  name: string,
  actor: Actor,
): Promise<WireFlow & { source?: string }> {
  const { flows, people } = core;
  return people.isAdmin(actor)
    ? whole(core, flows.entry(name))
    : flowToWire(flows.entry(flows.require(name).name));
}

export function visibleFlows({ flows, people }: Core, filter: FlowFilter, actor: Actor): WireFlow[] {
  if (filter.deleted) people.requireAdmin(actor, "see deleted flows");
  return flows.entries(filter).map(flowToWire);
}

export function versionToWire({ flows }: Core, name: string, one: FlowVersion): z.infer<typeof Version> {
  const { version, at, by = null, origin, from = null, hash } = one;
  return { version, created_at: at, by, origin, from, hash, current: version === flows.entry(name).version };
}

export async function visibleVersion(core: Core, actor: Actor, name: string, version: number) {
  core.people.requireAdmin(actor, "see a flow's versions");
  const found = await core.flows.source(name, version);
  return { ...versionToWire(core, name, found), source: found.text };
}

export function flowRoutes(core: Core): Route[] {
  const { flows, people } = core;
  return [
    route({
      method: "GET",
      path: "/api/flows",
      summary: "List the flows that can be started; for an admin, also why any file is refused.",
      query: z.object({
        tag: Name.optional(),
        search: Name.optional(),
        sort: z.enum(["name", "updated"]).optional(),
        deleted: z.stringbool("must be true or false").optional(),
      }),
      reply: z.object({ flows: z.array(Flow), problems: Problems }),
      handle({ query, actor }) {
        return {
          flows: visibleFlows(core, query, actor),
          problems: people.isAdmin(actor) ? flows.problems() : [],
        };
      },
    }),
    route({
      method: "POST",
      path: "/api/flows",
      summary: "Define a flow.",
      access: "admin",
      body: Source,
      reply: WholeFlow,
      handle: async ({ body: { source, definition, ...options }, actor }) =>
        whole(core, await flows.define(source ?? definition, actor, options)),
    }),
    route({
      method: "GET",
      path: "/api/flows/:name",
      summary: "Read a flow's inputs; for an admin, also its definition and source.",
      reply: WholeFlow.partial({ definition: true, source: true, warnings: true }),
      handle: ({ params, actor }) => visibleFlow(core, params.name, actor),
    }),
    route({
      method: "DELETE",
      path: "/api/flows/:name",
      summary: "Stop new runs of a flow. Its history stays, and waiting runs go on.",
      access: "admin",
      reply: Flow,
      handle: async ({ params, actor }) => flowToWire(await flows.delete(params.name, actor)),
    }),
    route({
      method: "POST",
      path: "/api/flows/:name/restore",
      summary: "Bring a deleted flow back.",
      access: "admin",
      reply: WholeFlow,
      handle: async ({ params, actor }) => whole(core, await flows.restore(params.name, actor)),
    }),
    route({
      method: "GET",
      path: "/api/flows/:name/versions",
      summary: "List a flow's versions, newest first.",
      access: "admin",
      reply: z.object({ versions: z.array(Version) }),
      handle: async ({ params: { name } }) => ({
        versions: (await flows.versions(name)).map((one) => versionToWire(core, name, one)).reverse(),
      }),
    }),
    route({
      method: "GET",
      path: "/api/flows/:name/versions/:version",
      summary: "Read one version of a flow.",
      access: "admin",
      reply: Version.extend({ source: text }),
      handle({ params, actor }) {
        const { version } = validate(z.object({ version: VersionNumber }), params, "query");
        return visibleVersion(core, actor, params.name, version);
      },
    }),
    route({
      method: "GET",
      path: "/api/flows/:name/diff",
      summary: "Compare two versions of a flow; by default the last two.",
      access: "admin",
      query: z.object({ from: VersionNumber.optional(), to: VersionNumber.optional() }),
      reply: z.object({ diff: text }),
      handle: async ({ params, query }) => ({ diff: await flows.diff(params.name, query.from, query.to) }),
    }),
    route({
      method: "POST",
      path: "/api/flows/:name/rollback",
      summary: "Make an earlier version the current one.",
      access: "admin",
      // It outranks the flow's file, so it could take a gate away.
      humanOnly: true,
      body: z.strictObject({ version: z.int().min(1).max(1e9) }),
      reply: WholeFlow,
      handle: async ({ params, body, actor }) =>
        whole(core, await flows.rollback(params.name, body.version, actor)),
    }),
  ];
}
