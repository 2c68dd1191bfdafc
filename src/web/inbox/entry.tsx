import type { ComponentProps } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { useGet } from "../lib/resource.js";
import { goAs, nameOf, useSession } from "../lib/session.js";
import type { Ticket } from "../lib/wire.js";
import { TicketCard } from "../tickets/card.js";
import { fieldsOf } from "../tickets/fields.js";
import { describe, ReviewAs, useProgress } from "../tickets/progress.js";
import { Button } from "../ui/button.js";
import { Icon } from "../ui/icon.js";

interface Props extends ComponentProps<typeof TicketCard> {
  /** Still among those that wait for this person. */
  listed: boolean;
  /** What this person's own decision made of it. */
  decided?: Ticket;
}

export function Entry({ ticket, listed, decided, ...card }: Props) {
  // An edit by somebody else can clear this person's vote, and so bring the ticket back.
  const done = decided && !(listed && ticket.revision > decided.revision) ? decided : undefined;
  const since = useGet<Ticket>(listed || done ? null : `/api/tickets/${ticket.ticket_id}`, {
    live: ticket.root_run_id,
  });
  return done ? <Decided ticket={done} /> : <TicketCard ticket={since.data ?? ticket} {...card} />;
}

/** What is left of a card that this person has decided: what they did, and what came of it. */
function Decided({ ticket }: { ticket: Ticket }) {
  const { id, local, cast } = useSession();
  const progress = useProgress(ticket.ticket_id).data;
  const { card, requester, status } = ticket;
  const did = status === "rejected" || status === "answered" ? status : "approved";
  const self = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    // The pressed button is gone. Without this, the keyboard would start again from the top.
    if (document.activeElement === document.body) self.current?.focus({ preventScroll: true });
  }, []);
  const waits = progress?.tickets.some((each) => each.status === "open");
  const failed = progress?.outcome === "failed";

  return (
    <article
      class={`panel decided ${failed || did === "rejected" ? "bad" : "good"}`}
      tabIndex={-1}
      ref={self}
    >
      <span class="decided-mark">
        <Icon name={failed ? "alert" : did === "rejected" ? "cross" : "check"} />
      </span>
      <div class="decided-text" role="status">
        <p class="strong">
          You {did} <a href={`/requests/${ticket.ticket_id}`}>{card.title}</a>
        </p>
        <p class="fine">
          {[card.requester, fieldsOf(ticket)[0]?.value.slice(0, 60)].filter(Boolean).join(" · ")}
        </p>
        {progress && waits && <p class="fine strong">{describe(progress).text}</p>}
        {failed && <p class="decided-failure">The request then failed. Open it to see why.</p>}
      </div>
      {progress && <ReviewAs tickets={progress.tickets} />}
      {local && progress && !waits && requester !== id && cast.some((player) => player.id === requester) && (
        <Button look="primary" icon="back" onClick={() => goAs(requester, "/")}>
          Back to the chat as {nameOf(requester)}
        </Button>
      )}
    </article>
  );
}
