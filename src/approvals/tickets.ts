import type { Base } from "../core.js";
import type { Drive } from "../engine/drive.js";
import type { Live, Session } from "../engine/session.js";
import type { RunView } from "../engine/types.js";
import { CountersignError } from "../errors.js";
import type { Actor, People } from "../people/types.js";
import { type Desk, SYSTEM } from "./desk.js";
import type { Notices } from "./notices.js";
import type { Company } from "./policy.js";
import { unknownTicket } from "./refusals.js";
import { mayHaveOtherStages, noteOtherVotes } from "./stages.js";
import type { Ticket } from "./types.js";

export interface TicketDeps extends Base {
  people: People;
  drive: Drive;
  desk: Desk;
  notices: Notices;
}

/** A ticket with its run in hand, under the run's lock. */
export interface Held {
  session: Session;
  live: Live;
  ticket: Ticket;
  company: Company;
  /** The request's other recent tickets. */
  others: Ticket[];
}

export interface Changed {
  ticket: Ticket;
  /** The whole request, which for a child run's ticket is its root. */
  run: RunView;
}

/**
 * Changes a ticket in one transaction with its run. Timers that are due come first, so a tap just
 * after expiry finds it expired. `check` may refuse, and changes nothing; it gives the change to make.
 */
export async function changeTicket(
  { store, drive, desk }: TicketDeps,
  ticketId: string,
  actor: Actor | typeof SYSTEM,
  check: (held: Held) => () => Promise<void>,
): Promise<Changed> {
  const outcome = await store.transaction(async (tx) => {
    const glimpsed = (await tx.tickets.get(ticketId)) ?? unknownTicket();
    const { rootId, runId } = glimpsed;
    const contended = (await tx.lock(rootId)) !== false;
    return drive.locked(tx, async (session): Promise<Changed | CountersignError> => {
      const live = await session.load(runId);
      const stale = (await session.catchUp(live)) || contended;
      const ticket = stale ? ((await tx.tickets.get(ticketId)) ?? unknownTicket()) : glimpsed;
      if (ticket.status === "open" && (ticket.expiresAt ?? Infinity) <= session.world.now) {
        desk.audit(tx, ticket, "expiry", SYSTEM);
        await desk.settle(session, live, ticket, { outcome: "expired" });
      }
      const others = mayHaveOtherStages(live) ? await noteOtherVotes(tx, ticket) : [];
      const held = { session, live, ticket, company: await desk.company(tx), others };
      let change: () => Promise<void>;
      try {
        change = check(held);
      } catch (error) {
        if (!(error instanceof CountersignError)) throw error;
        // Given back, not thrown: the audit entry and an expiry must still be committed.
        desk.audit(tx, ticket, "refusal", actor, { why: error.code });
        await session.advance(live);
        return error;
      }
      await change();
      await session.advance(live);
      return { ticket, run: await session.view(rootId) };
    });
  });
  if (outcome instanceof CountersignError) throw outcome;
  return outcome;
}
