import { useId } from "preact/hooks";
import type { Ticket } from "../lib/wire.js";
import { Button, classes } from "../ui/button.js";
import { Avatar, Status } from "../ui/page.js";
import { Notice, Problem } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { Actions, Reply } from "./actions.js";
import { Attachments } from "./attachments.js";
import { fieldsOf } from "./fields.js";
import { useDecision } from "./use-decision.js";
import { LongText, Values } from "./values.js";

interface Props {
  ticket: Ticket;
  /** On the request's own page: nothing is cut, and the title links nowhere. */
  whole?: boolean;
  /** Given where several can be decided at once. */
  choice?: { chosen: boolean; toggle(): void };
  onDecided?(ticket: Ticket): void;
}

/** The one card: every kind of ticket, in the inbox, the chat and on the request's page. */
export function TicketCard({ ticket: given, whole, choice, onDecided }: Props) {
  const deciding = useDecision(given, onDecided);
  const { ticket } = deciding;
  const { card } = ticket;
  const id = useId();
  const open = ticket.status === "open";

  return (
    <article
      class={classes("panel stack ticket", choice?.chosen && "chosen")}
      tabIndex={-1}
      aria-labelledby={id}
    >
      <header class="ticket-head">
        <Avatar name={card.requester} />
        <div class="grow">
          <h2 id={id}>{whole ? card.title : <a href={`/requests/${ticket.ticket_id}`}>{card.title}</a>}</h2>
          <p class="fine">
            <bdi>{card.requester}</bdi> · <Time at={ticket.created_at} />
          </p>
        </div>
        {ticket.kind !== "approval" && <Status status={ticket.kind} tone="info" />}
        {choice && (
          <label class="ticket-pick">
            <input
              type="checkbox"
              aria-label={`Select ${card.title} from ${card.requester}`}
              aria-keyshortcuts="x"
              checked={choice.chosen}
              onChange={choice.toggle}
            />
          </label>
        )}
      </header>

      {card.prompt && (
        <p>
          <LongText text={card.prompt} whole={whole} />
        </p>
      )}
      {card.fields.length > 0 && <Values fields={fieldsOf(ticket)} whole={whole} />}
      <Attachments files={card.attachments} runId={ticket.root_run_id} />
      {card.thread.map(({ by, text }, index) => (
        <blockquote key={index} class="remark">
          <p class="fine strong">{by}</p>
          <LongText text={text} whole={whole} />
        </blockquote>
      ))}
      <Notes ticket={ticket} />

      {card.verdict && <Notice tone={card.verdict.tone}>{card.verdict.text}</Notice>}
      {ticket.can_decide && deciding.changed && (
        <Notice tone="waiting" icon="alert">
          <span>Somebody has just edited this request. The values above are the new ones.</span>
          <Button small onClick={deciding.acknowledge}>
            I have seen them
          </Button>
        </Notice>
      )}
      {open && ticket.can_decide ? <Actions deciding={deciding} /> : <Problem error={deciding.error} />}
      <Reply ticket={ticket} />
    </article>
  );
}

function Notes({ ticket: { card, status } }: { ticket: Ticket }) {
  const expiry = status === "open" && card.expires_at;
  if (!card.notes.length && !expiry) return null;
  return (
    <ul class="ticket-notes bare fine">
      {card.notes.map((note) => (
        <li key={note}>{note}</li>
      ))}
      {expiry && (
        <li>
          Expires <Time at={expiry} />
        </li>
      )}
    </ul>
  );
}
