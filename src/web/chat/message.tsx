import { useEffect } from "preact/hooks";
import type { Attachment } from "../../store/types.js";
import { dateTime } from "../lib/format.js";
import { useSession } from "../lib/session.js";
import type { Message } from "../lib/wire.js";
import { awaitsReply } from "../tickets/actions.js";
import { Attachments } from "../tickets/attachments.js";
import { TicketCard } from "../tickets/card.js";
import { fieldsOf } from "../tickets/fields.js";
import { describe, ReviewAs, useProgress } from "../tickets/progress.js";
import { Icon } from "../ui/icon.js";
import { lazy } from "../ui/lazy.js";
import { Problem, TONE_ICONS } from "../ui/states.js";
import type { Draft } from "./use-conversation.js";

/** Other channels need the id. Here the chip below stands for it. */
const TICKET_ID = / Ticket: t_\w+$/gm;

const Literal = ({ text }: { text: string }) => <p class="literal">{text}</p>;
const Markdown = lazy(async () => (await import("../ui/markdown.js")).Markdown, Literal);

/** The bot's own lists get room between their items, or on a phone they run together. */
function Plain({ text }: { text: string }) {
  const [lead = "", ...items] = text.split("\n- ");
  return (
    <div class="markdown">
      <Literal text={lead} />
      {items.length > 0 && (
        <ul>
          {items.map((item, index) => (
            <li key={index} class="literal">
              {item}
            </li>
          ))}
        </ul>
      )}
    </div>
  );
}

/** Only a model writes Markdown. Without one, a reply quotes the requester and must stay as it is. */
function Words({ text }: { text: string }) {
  return useSession().model ? <Markdown text={text} /> : <Plain text={text} />;
}

export function Said({ text, files, at }: { text: string; files: Attachment[]; at?: number }) {
  return (
    <div class="message user">
      <div class="bubble" title={at ? dateTime(at) : undefined}>
        <span class="unseen">You: </span>
        <Literal text={text} />
      </div>
      <Attachments files={files} />
    </div>
  );
}

/** A reply that is still being written. */
export function Reply({ text, progress }: Draft) {
  return (
    <div class="message" aria-busy="true">
      {text && (
        <div class="bubble">
          <Words text={text} />
        </div>
      )}
      {(!text || progress) && (
        <div class="bubble typing fine">
          <i />
          <i />
          <i />
          {progress ?? <span class="unseen">Working on it</span>}
        </div>
      )}
    </div>
  );
}

interface Props {
  message: Message;
  requests: Message["requests"];
  /** A request has moved on, so the conversation may have more to show. */
  onMoved(): void;
}

export function StoredMessage({ message: { role, text, at, attachments, error }, requests, onMoved }: Props) {
  if (role === "user") return <Said text={text} files={attachments ?? []} at={at} />;
  if (role === "progress") return <p class="remark literal muted">{text}</p>;
  return (
    <div class="message">
      {error && <Problem error={new Error(text)} />}
      {!error && text && (
        <div class="bubble" title={dateTime(at)}>
          <Words text={requests.length ? text.replace(TICKET_ID, "") : text} />
        </div>
      )}
      {requests.map(({ ticket_id }) => (
        <RequestChip key={ticket_id} ticketId={ticket_id} onMoved={onMoved} />
      ))}
    </div>
  );
}

/** Says who a request waits for, and turns green or red. Where it waits for the reader, the card is in it. */
function RequestChip({ ticketId, onMoved }: { ticketId: string; onMoved(): void }) {
  const { id } = useSession();
  const { data: progress, error } = useProgress(ticketId);
  useEffect(() => {
    if (progress) onMoved();
  }, [progress?.status]);
  const { tone, text } = progress
    ? describe(progress)
    : ({ tone: "neutral", text: error?.message ?? "Checking…" } as const);
  const about = progress?.tickets.findLast((ticket) => ticket.kind === "approval") ?? progress?.tickets[0];
  const mine = progress?.tickets.filter((ticket) => ticket.can_decide || awaitsReply(ticket, id)) ?? [];

  return (
    <div class={`request ${tone}`}>
      <div class="request-state">
        <Icon name={progress ? TONE_ICONS[tone] : "clock"} />
        <div class="grow">
          <p role="status">{text}</p>
          {about && !mine.length && (
            <p class="fine">
              {[
                about.card.title,
                ...fieldsOf(about)
                  .slice(0, 2)
                  .map((field) => field.value),
              ].join(" · ")}
            </p>
          )}
        </div>
        <a href={`/requests/${ticketId}`}>Details</a>
      </div>
      {progress?.news && <p class="literal">{progress.news}</p>}
      {mine.map((ticket) => (
        <TicketCard key={ticket.ticket_id} ticket={ticket} />
      ))}
      {progress && !mine.length && <ReviewAs tickets={progress.tickets} />}
    </div>
  );
}
