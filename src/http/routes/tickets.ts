import { z } from "zod";
import { addressedTo } from "../../approvals/card.js";
import { requesterOf } from "../../approvals/policy.js";
import type { Ticket } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { Actor } from "../../people/types.js";
import type { Page } from "../../store/types.js";
import { type Route, route } from "../route.js";
import {
  AnyJson,
  AnyObject,
  BriefWait,
  Name,
  NEXT,
  PAGING,
  Reason,
  snakeKeys,
  TicketKind,
  TicketStatus,
  TimeInput,
  undeliveredToWire,
  WireRun,
  WireStage,
  WireTicket,
  WireUndelivered,
} from "../wire.js";
import { settle } from "./runs.js";
import { pageFor } from "./visibility.js";

export const ListTickets = z.object({
  ...PAGING,
  scope: z.enum(["inbox", "mine", "all"]).default("inbox"),
  flow: Name.optional(),
  kind: TicketKind.optional(),
  status: TicketStatus.optional(),
  requester: Name.optional(),
  search: Name.optional(),
  since: TimeInput.optional(),
});

const Decide = z.strictObject({
  decision: z.enum(["approve", "reject", "answer", "edit"]),
  reason: Reason.nullish(),
  edits: AnyObject.nullish(),
  answer: AnyJson.optional(),
  revision: z.int().min(0).nullish().describe("The revision that the person saw; required after an edit"),
  stop: z.enum(["end", "halt"]).optional(),
  user_id: Name.nullish(),
});

const stageOf = (ticket: Ticket): z.infer<typeof WireStage> => ({
  ticket_id: ticket.id,
  title: ticket.title,
  kind: ticket.kind,
  status: ticket.status,
  created_at: ticket.createdAt,
  settled_at: ticket.settledAt ?? null,
});

export async function ticketToWire(
  { approvals, people }: Core,
  ticket: Ticket,
  actor: Actor,
): Promise<WireTicket> {
  const { flow, step, revision, values, needed, votes, names, timeline } = ticket;
  const mine = approvals.canDecide(ticket, actor);
  return {
    ...stageOf(ticket),
    ...{ flow, step, revision, values, needed, votes, names, timeline },
    requester: requesterOf(ticket, people.directory()),
    run_id: ticket.runId,
    root_run_id: ticket.rootId,
    prompt: ticket.prompt ?? null,
    original: ticket.original ?? null,
    waiting_on: ticket.waitingOn,
    settlement: ticket.settlement ?? null,
    withdrawn: ticket.withdrawn ?? null,
    expires_at: ticket.expiresAt ?? null,
    can_decide: mine,
    card: snakeKeys(addressedTo(mine ? actor.id : undefined, ticket, await approvals.card(ticket))),
  };
}

export function listTickets(
  { approvals, people, store }: Core,
  { scope, ...filter }: z.infer<typeof ListTickets>,
  actor: Actor,
): Promise<Page<Ticket>> {
  if (scope === "inbox") return approvals.inbox(actor, filter);
  if (scope === "all") people.requireAdmin(actor, "see everyone's tickets");
  const requester = scope === "mine" ? actor.id : filter.requester;
  return pageFor(people, { ...filter, requester }, (id) =>
    store.read.tickets.list({ ...filter, requester: id }),
  );
}

export function ticketRoutes(core: Core): Route[] {
  const { approvals, store, outbox } = core;
  const allToWire = (tickets: Ticket[], actor: Actor) =>
    Promise.all(tickets.map((ticket) => ticketToWire(core, ticket, actor)));

  return [
    route({
      method: "GET",
      path: "/api/tickets",
      summary:
        "List the tickets that wait for the caller, the caller's own, or for an admin all; oldest first.",
      query: ListTickets,
      reply: z.object({ tickets: z.array(WireTicket), next: NEXT }),
      async handle({ query, actor }) {
        const page = await listTickets(core, query, actor);
        return { tickets: await allToWire(page.items, actor), next: page.next };
      },
    }),
    route({
      method: "GET",
      path: "/api/tickets/:id",
      summary: "Read a ticket, with the other stages of its request and the cards that have not arrived.",
      reply: WireTicket.extend({ stages: z.array(WireStage), undelivered: z.array(WireUndelivered) }),
      async handle({ params, actor }) {
        const ticket = await approvals.visibleTicket(params.id, actor);
        const copies = ticket.status === "open" ? await outbox.copies(ticket.id) : [];
        return {
          ...(await ticketToWire(core, ticket, actor)),
          stages: (await store.read.tickets.ofRoot(ticket.rootId)).map(stageOf),
          undelivered: copies.filter((copy) => !copy.posted && copy.error).map(undeliveredToWire),
        };
      },
    }),
    route({
      method: "GET",
      path: "/api/runs/:id/tickets",
      summary: "List every ticket of a request, open and settled.",
      reply: z.object({ tickets: z.array(WireTicket) }),
      async handle({ params, actor }) {
        const run = await approvals.visibleRun(params.id, actor);
        return { tickets: await allToWire(await store.read.tickets.ofRoot(run.rootId), actor) };
      },
    }),
    route({
      method: "POST",
      path: "/api/tickets/:id/decision",
      summary: "Approve, reject, answer or edit a ticket.",
      // `decide` turns an unlisted caller away itself, and audits the attempt.
      access: "caller",
      query: BriefWait,
      body: Decide,
      reply: z.object({ ticket: WireTicket, run: WireRun }),
      userId: ({ body }) => body.user_id,
      async handle(call) {
        const { decision, reason, edits, answer, revision, stop } = call.body;
        const { ticket, run } = await approvals.decide(
          call.params.id,
          {
            decision,
            answer,
            stop,
            reason: reason ?? undefined,
            edits: edits ?? undefined,
            revision: revision ?? undefined,
          },
          call.actor,
        );
        return { run: await settle(core, run, call), ticket: await ticketToWire(core, ticket, call.actor) };
      },
    }),
    route({
      method: "POST",
      path: "/api/tickets/:id/comment",
      summary: "Ask the requester a question, or reply to one. It decides nothing.",
      rateLimited: true,
      body: z.strictObject({ text: Reason.trim().min(1) }),
      reply: WireTicket,
      handle: async ({ params, body, actor }) =>
        ticketToWire(core, await approvals.comment(params.id, body.text, actor), actor),
    }),
    route({
      method: "POST",
      path: "/api/tickets/:id/reassign",
      summary: "Give a ticket to other people.",
      humanOnly: true,
      body: z.strictObject({ to: z.array(Name).min(1).max(100), from: Name.optional() }),
      reply: WireTicket,
      handle: async ({ params, body, actor }) =>
        ticketToWire(core, await approvals.reassign(params.id, body, actor), actor),
    }),
  ];
}
