import type { Ending, Engine, Run } from "../engine/types.js";
import type { Actor, Directory } from "../people/types.js";
import { absences } from "./away.js";
import { type CardOptions, cardOf } from "./card.js";
import { comment } from "./comment.js";
import { decide, isInvolved } from "./decide.js";
import { deliver } from "./delivery.js";
import { describeEnding, outcomeOf } from "./ending.js";
import { nameOn } from "./format.js";
import { reassign, setAway } from "./hand-over.js";
import type { CardOutbox } from "./outbox.js";
import { allowsRequester, requesterOf, rosterOf } from "./policy.js";
import { refuse, unknownTicket } from "./refusals.js";
import { handleTicketJobs } from "./routing.js";
import type { TicketDeps } from "./tickets.js";
import { ANYONE, type Approvals, type RequestStatus, type Ticket } from "./types.js";

/** For anyone but an admin, who sees all. `tickets` are those of the run's root. */
export function maySee(
  run: Pick<Run, "requester">,
  tickets: Ticket[],
  person: string,
  directory: Directory | undefined,
): boolean {
  return (
    requesterOf(run, directory) === person || tickets.some((ticket) => isInvolved(ticket, person, directory))
  );
}

export function createApprovals(deps: TicketDeps & { engine: Engine; outbox: CardOutbox }): Approvals {
  const { store, config, clock, people, desk, engine, outbox, notices } = deps;
  const { read } = store;
  const card = (ticket: Ticket, options?: CardOptions) =>
    cardOf({ config, reader: read, engine }, ticket, options);
  handleTicketJobs(deps);
  engine.observe(
    (tx, change) => notices.observe(tx, change),
    () => outbox.channels().length > 0,
  );
  outbox.deliverWith((channel, ticketId) => deliver({ ...deps, card }, channel, ticketId));

  async function requireVisible(run: Pick<Run, "requester" | "rootId">, actor: Actor): Promise<void> {
    const { id } = people.require(actor);
    if (
      run.requester === id ||
      people.isAdmin(actor) ||
      maySee(run, await read.tickets.ofRoot(run.rootId), id, people.directory())
    )
      return;
    refuse(
      "forbidden",
      "not_yours",
      "This request is not yours to see. Its requester, its approvers and admins can.",
    );
  }

  async function status(ticketId: string, actor?: Actor): Promise<RequestStatus> {
    const ticket = (await read.tickets.get(ticketId)) ?? unknownTicket();
    if (actor) await requireVisible(ticket, actor);
    const run = (await read.runs.get(ticket.rootId)) ?? unknownTicket();
    const tickets = await read.tickets.ofRoot(run.id);
    const open = tickets.filter((t) => t.status === "open");
    const waitingOn = [...new Set(open.flatMap((t) => t.waitingOn.map((id) => nameOn(t, id))))];
    const base = { ticketId, runId: run.id, waitingOn };
    // A request made in chat is done once the agent has had its say.
    if (
      run.status === "running" ||
      run.status === "waiting" ||
      (run.origin.conversation && run.result === undefined)
    ) {
      return {
        ...base,
        status: open.length > 0 ? "pending" : "processing",
        outcome: null,
        result: null,
        done: false,
      };
    }
    const ending = outcomeOf(run.id, run.status, tickets) as Ending;
    const outcome = ending === "completed" ? "approved" : ending;
    const result = run.result ?? describeEnding(await engine.view(run.id), tickets);
    return { ...base, status: outcome === "approved" ? outcome : "rejected", outcome, result, done: true };
  }

  return {
    card,
    observe: (observer) => void desk.observers.push(observer),
    leaveToReply(covers) {
      notices.inReply = covers;
    },
    status,
    decide: (ticketId, decision, actor) => decide(deps, ticketId, decision, actor),
    comment: (ticketId, text, actor) => comment(deps, ticketId, text, actor),
    reassign: (ticketId, change, actor) => reassign(deps, ticketId, change, actor),
    setAway: (away, actor) => setAway(deps, away, actor),
    away: async (person) => (await absences(read, clock.now())).find((away) => away.person === person),
    inbox: async (actor, filter = {}) =>
      read.tickets.inbox(people.require(actor).id, !people.directory(), filter),

    refused: (ticketId, actor, why) =>
      store.transaction(async (tx) => {
        desk.audit(
          tx,
          ticketId === undefined ? undefined : await tx.tickets.get(ticketId),
          "refusal",
          actor,
          { why },
        );
      }),

    async visibleTicket(ticketId, actor) {
      const ticket = (await read.tickets.get(ticketId)) ?? unknownTicket();
      await requireVisible(ticket, actor);
      return ticket;
    },

    async visibleRun(runId, actor) {
      const run =
        (await read.runs.get(runId)) ?? refuse("not_found", "unknown_run", "Run not found. Check its id.");
      await requireVisible(run, actor);
      return run;
    },

    canDecide(ticket, { id, agent }) {
      if (ticket.status !== "open" || ticket.votes.some((vote) => vote.by === id || vote.seat === id))
        return false;
      if (
        (id === requesterOf(ticket, people.directory()) && !allowsRequester(ticket)) ||
        (agent && ticket.kind !== "question" && ticket.kind !== "task")
      )
        return false;
      if (ticket.waitingOn.includes(id) || ticket.waitingOn.includes(ANYONE)) return true;
      // Somebody who is away is not waited on, and may still decide.
      return rosterOf(ticket, { directory: people.directory(), standIns: new Map() }).seats.includes(id);
    },

    async preview(request, requester) {
      const roster = rosterOf({ ...request, requester, votes: [] }, await desk.company(read));
      return { people: roster.waitingOn, needed: roster.needed, problem: roster.problem };
    },
  };
}
