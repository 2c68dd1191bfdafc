import type { Actor } from "../people/types.js";
import { nearest } from "../text/near.js";
import { AWAY, absences } from "./away.js";
import { addName } from "./desk.js";
import { requesterOf, rosterOf } from "./policy.js";
import { refuse, requireOpen } from "./refusals.js";
import { REVIEW_JOB } from "./routing.js";
import { changeTicket, type TicketDeps } from "./tickets.js";
import type { Away, Ticket } from "./types.js";

// Tickets go to somebody else: one by an admin, or all of a person's while they are away.

const LONGEST_ABSENCE_MS = 366 * 86_400_000;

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
    const requester = requesterOf(ticket, company.directory);
    // Choosing one's own approver is most of the way to approving oneself.
    if (actor.id === requester)
      refuse("forbidden", "own_request", "You cannot reassign your own request. Another admin has to.");
    const to = [...new Set(change.to.map((id) => requireListed(deps, id, "Reassigning")))];
    if (to.length === 0 || to.includes(requester))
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
