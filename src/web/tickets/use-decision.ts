import { useState } from "preact/hooks";
import type { Decision } from "../../approvals/types.js";
import { ApiError, get, post } from "../lib/api.js";
import { announce } from "../lib/live.js";
import { useAction } from "../lib/resource.js";
import type { Ticket } from "../lib/wire.js";

export async function sendDecision(ticketId: string, decision: Decision): Promise<Ticket> {
  const { ticket } = await post<{ ticket: Ticket }>(`/api/tickets/${ticketId}/decision?wait=0`, decision);
  return ticket;
}

/** A list that was loading during a decision brings the ticket as it was before. */
function isBehind(loaded: Ticket, known: Ticket): boolean {
  return loaded.status === "open" && (known.status !== "open" || loaded.revision < known.revision);
}

export type Deciding = ReturnType<typeof useDecision>;

/**
 * A card updates live, so its values can change a moment before a press. A decision therefore names
 * the revision that the person is known to have seen, and the service refuses it if that is old.
 */
export function useDecision(given: Ticket, onDecided?: (ticket: Ticket) => void) {
  const [seen, setSeen] = useState(given.revision);
  const [newer, setNewer] = useState<{ than: Ticket; ticket: Ticket }>();
  const { run, busy, error } = useAction();
  const ticket = newer && (newer.than === given || isBehind(given, newer.ticket)) ? newer.ticket : given;

  const show = (fresh: Ticket) => {
    setNewer({ than: given, ticket: fresh });
    setSeen(fresh.revision);
    announce(fresh.root_run_id);
  };

  const decide = (build: () => Decision, then?: () => void) =>
    run(async () => {
      const decision = { ...build(), revision: Math.min(seen, ticket.revision) };
      try {
        const decided = await sendDecision(ticket.ticket_id, decision);
        show(decided);
        then?.();
        if (decision.decision !== "edit") onDecided?.(decided);
      } catch (refusal) {
        if (ApiError.from(refusal).status === 409) show(await get(`/api/tickets/${ticket.ticket_id}`));
        throw refusal;
      }
    });

  return {
    ticket,
    busy,
    error,
    decide,
    changed: ticket.revision > seen,
    acknowledge: () => setSeen(ticket.revision),
  };
}
