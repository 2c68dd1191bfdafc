import type { Live } from "../engine/session.js";
import { liveChildren, ownTickets } from "../engine/view.js";
import type { Tx } from "../store/types.js";
import type { Ticket } from "./types.js";

// What a ticket knows of its request's other stages, before it or beside it.

/** Enough for any chain of stages, and keeps a loop of gates from reading all its tickets at each pass. */
const OTHER_TICKETS = 20;

/** False for the usual request with one gate, which then needs no query. */
export function mayHaveOtherStages({ run, state }: Live): boolean {
  return state.passedGate || Boolean(run.parent) || ownTickets(state).length + liveChildren(state).length > 1;
}

/** Notes on an approval who has voted at the other stages, and gives the request's other tickets. */
export async function noteOtherVotes(tx: Tx, ticket: Ticket): Promise<Ticket[]> {
  const others = (await tx.tickets.ofRoot(ticket.rootId, OTHER_TICKETS)).filter(({ id }) => id !== ticket.id);
  if (ticket.kind !== "approval") return others;
  for (const { kind, status, votes } of others) {
    if (kind !== "approval" || (status !== "approved" && status !== "open")) continue;
    for (const { by, seat } of votes) {
      if (!ticket.earlierVotes?.some((vote) => vote.by === by && vote.seat === seat))
        ticket.earlierVotes = [...(ticket.earlierVotes ?? []), { by, seat }];
    }
  }
  return others;
}
