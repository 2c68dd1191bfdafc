import { digest } from "../json.js";
import type { Actor } from "../people/types.js";
import { nearest } from "../text/near.js";
import { AWAY, absences } from "./away.js";
import { requireSeat } from "./decide.js";
import { addName, SYSTEM, TICKET_JOB } from "./desk.js";
import { lacksDirectory, rosterOf } from "./policy.js";
import { checkText, refuse, requireOpen } from "./refusals.js";
import { changeTicket, type TicketDeps } from "./tickets.js";
import type { Away, Ticket } from "./types.js";

// What moves an open ticket on without deciding it: questions, timers, cover and changes of staff.

const REVIEW_JOB = "review";
const REVIEW_PAGE = 200;
const MOST_COMMENTS = 50;
const LONGEST_ABSENCE_MS = 366 * 86_400_000;

export async function comment(
  deps: TicketDeps,
  ticketId: string,
  given: string,
  actor: Actor,
): Promise<Ticket> {
  const { ticket } = await changeTicket(deps, ticketId, actor, (held) => {
    const { session, live, ticket } = held;
    const person = deps.people.require(actor);
    const replying = person.id === ticket.requester;
    if (replying) requireOpen(ticket);
    else requireSeat(deps, held, actor, true);
    const text =
      checkText(given, "text") ??
      refuse("invalid", "empty_text", "Write the question or the reply first.", { text: "is required" });
    if (ticket.timeline.filter((moment) => "text" in moment).length >= MOST_COMMENTS) {
      refuse(
        "invalid",
        "too_many_comments",
        `A ticket takes at most ${MOST_COMMENTS} questions and replies.`,
      );
    }
    return async () => {
      addName(ticket, person.id, person.name);
      ticket.timeline.push({
        type: replying ? "replied" : "asked",
        at: session.world.now,
        by: person.id,
        text,
      });
      deps.desk.audit(session.tx, ticket, replying ? "reply" : "question", actor, { text });
      await deps.desk.save(session.tx, ticket);
      await deps.notices.commented(session.tx, ticket, live.run, person.id);
    };
  });
  return ticket;
}

function requireListed({ people }: TicketDeps, id: string, what: string): string {
  const directory =
    people.directory() ??
    refuse("invalid", "needs_directory", `${what} needs a people file: without one, any member can decide.`);
  const near = (): string =>
    nearest(
      id,
      directory.people.map((person) => person.id),
    ).join(" or ");
  return (
    directory.get(id)?.id ??
    refuse(
      "invalid",
      "unknown_person",
      `"${id}" is not in the directory.${near() && ` Did you mean ${near()}?`}`,
    )
  );
}

export async function reassign(
  deps: TicketDeps,
  ticketId: string,
  change: { to: string[]; from?: string },
  actor: Actor,
): Promise<Ticket> {
  const { ticket } = await changeTicket(deps, ticketId, actor, ({ session, live, ticket, company }) => {
    deps.people.requireAdmin(actor, "reassign a ticket");
    requireOpen(ticket);
    if (actor.agent)
      refuse("forbidden", "needs_human", "An agent cannot reassign a ticket. An admin has to.");
    // Choosing one's own approver is most of the way to approving oneself.
    if (actor.id === ticket.requester)
      refuse("forbidden", "own_request", "You cannot reassign your own request. Another admin has to.");
    const to = [...new Set(change.to.map((id) => requireListed(deps, id, "Reassigning")))];
    if (to.length === 0 || to.includes(ticket.requester))
      refuse("invalid", "invalid_assignee", "Name at least one person, and not the requester.");
    const { seats, votes } = rosterOf(ticket, company);
    const free = seats.filter((seat) => !votes.some((vote) => vote.seat === seat));
    if (change.from && !free.includes(change.from)) {
      refuse(
        "invalid",
        "invalid_assignee",
        `This ticket does not wait for "${change.from}". It waits for: ${free.join(", ")}.`,
      );
    }
    const leaving = (change.from ? [change.from] : free).filter((id) => !to.includes(id));
    const routed = {
      added: [...new Set([...(ticket.added ?? []), ...to])].filter((id) => !leaving.includes(id)),
      removed: [...new Set([...(ticket.removed ?? []), ...leaving])],
    };
    const after = rosterOf({ ...ticket, ...routed }, company);
    if (after.problem || after.needed < ticket.needed) {
      refuse(
        "invalid",
        "invalid_assignee",
        `This ticket needs ${ticket.needed} different approvers. Name more people.`,
      );
    }
    return async () => {
      Object.assign(ticket, routed).timeline.push({
        type: "reassigned",
        at: session.world.now,
        by: actor.id,
        to,
      });
      addName(ticket, actor.id, deps.people.require(actor).name);
      deps.desk.audit(session.tx, ticket, "reassignment", actor, { from: leaving, to });
      await deps.desk.recount(session, live, ticket, company);
      await deps.notices.moved(session.tx, ticket, live.run);
    };
  });
  return ticket;
}

export async function setAway(
  deps: TicketDeps,
  away: Omit<Away, "person"> | null,
  actor: Actor,
): Promise<void> {
  const { store, clock, desk } = deps;
  const person = requireListed(deps, deps.people.require(actor).id, "A stand-in");
  if (actor.agent)
    refuse(
      "forbidden",
      "needs_human",
      "An agent cannot hand over your approvals. Do it in chat or in the web inbox.",
    );
  const standIn = away && requireListed(deps, away.standIn, "A stand-in");
  if (standIn === person) refuse("invalid", "invalid_stand_in", "Name somebody else as your stand-in.");
  if (away && !(away.until > clock.now() && away.until <= clock.now() + LONGEST_ABSENCE_MS)) {
    refuse("invalid", "invalid_date", "Give a date between now and a year from now.", {
      until: "must be within the coming year",
    });
  }
  await store.transaction(async (tx) => {
    await tx.lock(AWAY.collection);
    const others = (await absences(tx, clock.now())).filter((entry) => entry.person !== person);
    await tx.records.put(
      AWAY.collection,
      AWAY.key,
      away ? [...others, { person, standIn, until: away.until }] : others,
    );
    desk.audit(
      tx,
      undefined,
      "delegation",
      actor,
      away ? { standIn, until: new Date(away.until).toISOString() } : { standIn: null },
    );
    await tx.jobs.add({ kind: REVIEW_JOB, payload: {} });
    if (away)
      await tx.jobs.add({ kind: REVIEW_JOB, key: `${REVIEW_JOB}:${person}`, runAt: away.until, payload: {} });
  });
}

/** Queues a review of the open tickets, unless the directory is the one that they were last checked against. */
export function reviewIfChanged({ store, people }: TicketDeps): Promise<void> {
  const current = digest(people.directory()?.people ?? null);
  return store.transaction(async (tx) => {
    await tx.lock(REVIEW_JOB);
    if ((await tx.records.get(REVIEW_JOB, "directory")) === current) return;
    await tx.records.put(REVIEW_JOB, "directory", current);
    await tx.jobs.add({ kind: REVIEW_JOB, payload: {} });
  });
}

export function handleTicketJobs(deps: TicketDeps): void {
  const { store, desk, notices } = deps;

  store.handle<string>(TICKET_JOB, async (ticketId) => {
    await changeTicket(deps, ticketId, SYSTEM, ({ session, live, ticket, company }) => async () => {
      if (ticket.status !== "open") return;
      const { now } = session.world;
      const escalating = (ticket.escalateAt ?? Infinity) <= now;
      if (escalating) desk.escalate(session, ticket);
      if ((ticket.remindAt ?? Infinity) <= now) {
        ticket.timeline.push({ type: "reminded", at: now });
        // Each gap is twice the last, so a week's wait is a handful of nudges and not forty.
        ticket.remindAt =
          now + (ticket.remindMs ?? 0) * 2 ** ticket.timeline.filter((m) => m.type === "reminded").length;
        await notices.remind(session.tx, ticket);
      }
      await desk.recount(session, live, ticket, company);
      if (escalating) await notices.moved(session.tx, ticket, live.run);
    });
  });

  store.handle<{ after?: string }>(
    REVIEW_JOB,
    async ({ after }) => {
      const page = await store.read.tickets.list({ status: "open", after, limit: REVIEW_PAGE });
      const company = await desk.company(store.read);
      const isCurrent = (ticket: Ticket): boolean => {
        if (lacksDirectory(ticket, company)) return true;
        const { waitingOn, needed, votes, problem } = rosterOf(ticket, company);
        return (
          !problem &&
          needed === ticket.needed &&
          votes.length === ticket.votes.length &&
          waitingOn.join() === ticket.waitingOn.join()
        );
      };
      for (const { id } of page.items.filter((ticket) => !isCurrent(ticket))) {
        await changeTicket(deps, id, SYSTEM, (held) => async () => {
          if (held.ticket.status !== "open") return;
          const before = held.ticket.waitingOn.join();
          await desk.recount(held.session, held.live, held.ticket, held.company);
          if (held.ticket.waitingOn.join() !== before)
            await notices.moved(held.session.tx, held.ticket, held.live.run);
        });
      }
      if (page.next)
        await store.transaction((tx) => tx.jobs.add({ kind: REVIEW_JOB, payload: { after: page.next } }));
    },
    { concurrency: 1 },
  );
}
