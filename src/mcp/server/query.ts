import { z } from "zod";
import { validate } from "../../http/input.js";
import {
  versionToWire,
  visibleFlow,
  visibleFlows,
  visibleVersion,
  type WireFlow,
} from "../../http/routes/flows.js";
import { listRuns } from "../../http/routes/runs.js";
import { ListTickets, listTickets } from "../../http/routes/tickets.js";
import {
  AnyObject,
  Name,
  NEXT,
  PAGING,
  RunStatus,
  snakeKeys,
  TicketKind,
  TicketStatus,
} from "../../http/wire.js";
import type { JsonObject } from "../../json.js";
import type { Page } from "../../store/types.js";
import { type Call, invalid, READS, takeOnly, tool } from "./tool.js";

const RESOURCES = ["flows", "versions", "runs", "tickets", "events"] as const;

const Query = z.strictObject({
  resource: z.enum(RESOURCES),
  flow: Name.optional(),
  version: z.int().min(1).max(1e9).optional(),
  tag: Name.optional(),
  search: Name.optional(),
  sort: z.enum(["name", "updated"]).optional(),
  deleted: z.boolean().optional(),
  status: z.enum([...RunStatus.options, ...TicketStatus.options]).optional(),
  requester: Name.optional(),
  since: ListTickets.shape.since.describe("A date, an ISO time, or milliseconds since 1970"),
  scope: ListTickets.shape.scope
    .unwrap()
    .optional()
    .describe("inbox (the default): waiting for you. mine: of your requests. all: for admins"),
  kind: TicketKind.optional(),
  run_id: Name.optional(),
  type: Name.optional().describe("Of an event, such as step_ended"),
  step: Name.optional(),
  after: PAGING.after,
  limit: z.int().min(1).max(100).default(20),
});
type Query = Omit<z.infer<typeof Query>, "resource">;

function positionOf(after = "0"): number {
  return /^\d{1,9}$/.test(after) ? Number(after) : invalid("after must be the next of the page before.");
}

export function pageOf<T>(all: T[], { after, limit }: { after?: string; limit: number }): Page<T> {
  const end = positionOf(after) + limit;
  return { items: all.slice(end - limit, end), next: end < all.length ? String(end) : null };
}

async function flows({ core, actor, compact }: Call, query: Query): Promise<Page<object>> {
  const brief = ({
    definition: _,
    source,
    inputs,
    ...flow
  }: WireFlow & { source?: string; definition?: object }) => ({
    ...flow,
    inputs: compact.value(inputs, ["flows", flow.name, "inputs"]),
    source: source && compact.text(source, ["flows", flow.name, "source"]),
  });
  const { items, next } = pageOf(
    query.flow ? [await visibleFlow(core, query.flow, actor)] : visibleFlows(core, query, actor),
    query,
  );
  return { items: items.map(brief), next };
}

async function versions({ core, actor, compact }: Call, query: Query): Promise<Page<object>> {
  const { flow = invalid("versions needs flow."), version } = query;
  if (version) {
    const one = await visibleVersion(core, actor, flow, version);
    return {
      items: [{ ...one, source: compact.text(one.source, ["versions", flow, version, "source"]) }],
      next: null,
    };
  }
  core.people.requireAdmin(actor, "see a flow's versions");
  return pageOf(
    (await core.flows.versions(flow)).map((one) => versionToWire(core, flow, one)).reverse(),
    query,
  );
}

async function runs({ core, actor }: Call, query: Query): Promise<Page<object>> {
  const { status } = validate(z.object({ status: RunStatus.optional() }), query, "call");
  const { runs: items, next } = await listRuns(core, { ...query, status }, actor);
  return { items, next };
}

async function tickets({ core, actor, compact }: Call, query: Query): Promise<Page<object>> {
  const page = await listTickets(core, validate(ListTickets, query, "call"), actor);
  const items = page.items.map((ticket) => {
    const { id, flow, step, kind, status, requester, title, prompt } = ticket;
    return {
      ...{ ticket_id: id, run_id: ticket.rootId, flow, step, kind, status, requester },
      waiting_on: ticket.waitingOn,
      created_at: ticket.createdAt,
      expires_at: ticket.expiresAt,
      title: compact.text(title, ["tickets", id, "title"]),
      prompt: prompt && compact.text(prompt, ["tickets", id, "prompt"]),
      values: compact.value(ticket.values, ["tickets", id, "values"]),
      choices: ticket.choices,
      can_decide: core.approvals.canDecide(ticket, actor),
    };
  });
  return { items, next: page.next };
}

async function events({ core, actor, compact }: Call, query: Query): Promise<Page<object>> {
  const { run_id = invalid("events needs run_id."), type, step, since = 0, limit } = query;
  const { id } = await core.approvals.visibleRun(run_id, actor);
  const from = positionOf(query.after);
  const found = (await core.engine.events(id, from))
    .map((event, i) => ({ index: from + i, event }))
    .filter(
      ({ event }) =>
        event.at >= since &&
        event.type === (type ?? event.type) &&
        (!step || ("step" in event && event.step === step)),
    );
  const items = found.slice(0, limit).map(({ index, event }) => ({
    index,
    type: event.type,
    ...compact.value(snakeKeys(event) as unknown as JsonObject, ["events", id, index]),
  }));
  return { items, next: found[limit] ? String(found[limit].index) : null };
}

const LISTS = {
  flows: { list: flows, filters: ["flow", "tag", "search", "sort", "deleted"] },
  versions: { list: versions, filters: ["flow", "version"] },
  runs: { list: runs, filters: ["flow", "status", "requester", "since"] },
  tickets: { list: tickets, filters: ["scope", "flow", "kind", "status", "requester", "search", "since"] },
  events: { list: events, filters: ["run_id", "type", "step", "since"] },
};

const rows = z.array(AnyObject).optional();

export const query = tool({
  name: "query",
  description:
    "List flows (with their inputs), a flow's versions (admins only), runs, tickets or a run's events. A page " +
    `with next has more: pass it as after. The filters are ${RESOURCES.map((name) => `${name}: ${LISTS[name].filters.join(", ")}`).join("; ")}.`,
  annotations: { title: "List flows, runs and more", ...READS },
  input: Query,
  output: z.object({ flows: rows, versions: rows, runs: rows, tickets: rows, events: rows, next: NEXT }),
  async run({ resource, ...filter }, call) {
    const { list, filters } = LISTS[resource];
    takeOnly(filter, [...filters, "after", "limit"], resource);
    const { items, next } = await list(call, filter);
    return { [resource]: items, next };
  },
});
