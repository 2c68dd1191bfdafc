import type { Actor } from "../people/types.js";
import { requireSeat } from "./decide.js";
import { addName } from "./desk.js";
import { requesterOf } from "./policy.js";
import { checkText, refuse, requireOpen } from "./refusals.js";
import { changeTicket, type TicketDeps } from "./tickets.js";
import type { Ticket } from "./types.js";

const MOST_COMMENTS = 50;

/** An approver's question, or the requester's reply. It decides nothing. */
export async function comment(
  deps: TicketDeps,
  ticketId: string,
  given: string,
  actor: Actor,
): Promise<Ticket> {
  const { ticket } = await changeTicket(deps, ticketId, actor, (held) => {
    const { session, live, ticket } = held;
    const person = deps.people.require(actor);
    const replying = person.id === requesterOf(ticket, held.company.directory);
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
