import { nameOn, namesOn } from "../../approvals/format.js";
import { humanize } from "../../text/humanize.js";
import { visible } from "../../text/visible.js";
import { plain } from "../lib/format.js";
import type { Ticket } from "../lib/wire.js";
import type { Tone } from "../ui/states.js";
import { Time } from "../ui/time.js";

interface Line {
  at: number;
  tone: Tone;
  text: string;
  /** Somebody's own words or values. */
  quote?: string;
}

function linesOf(ticket: Ticket): Line[] {
  const name = (id: string) => nameOn(ticket, id);
  const { title } = ticket.card;
  const moments = ticket.timeline.map((moment): Line => {
    const line = { at: moment.at, tone: "info" } as const;
    switch (moment.type) {
      case "edited": {
        const changes = Object.entries(moment.to).map(
          ([field, value]) => `${humanize(field)}: ${plain(moment.from[field])} → ${plain(value)}`,
        );
        return { ...line, text: `${name(moment.by)} edited the request`, quote: changes.join("\n") };
      }
      case "asked":
      case "replied":
        return { ...line, text: `${name(moment.by)} ${moment.type}`, quote: moment.text };
      case "reassigned":
        return { ...line, text: `${name(moment.by)} reassigned it to ${namesOn(ticket, moment.to)}` };
      default:
        return {
          ...line,
          tone: "waiting",
          text: moment.type === "reminded" ? "A reminder went out" : "It was escalated",
        };
    }
  });
  const votes = ticket.votes.map(({ by, seat, at, reason }, index): Line => {
    const cover = seat === by ? "" : `, standing in for ${name(seat)}`;
    const tally = ticket.needed > 1 ? ` (${index + 1} of ${ticket.needed})` : "";
    return { at, tone: "good", text: `${name(by)} approved${cover}${tally}`, quote: reason };
  });
  const opened: Line = { at: ticket.created_at, tone: "neutral", text: `Opened: ${title}` };
  return [opened, ...moments, ...votes, ...endOf(ticket, name(ticket.settlement?.by ?? ""))];
}

function endOf({ status, settlement, settled_at: at }: Ticket, who: string): Line[] {
  if (!at || status === "approved") return [];
  if (status === "answered")
    return [{ at, tone: "good", text: `${who} answered`, quote: plain(settlement?.answer) }];
  if (status === "cancelled") return [{ at, tone: "neutral", text: "Withdrawn" }];
  return [
    {
      at,
      tone: "bad",
      text: status === "rejected" ? `${who} rejected` : humanize(status),
      quote: settlement?.reason,
    },
  ];
}

/** All that has happened to a request's tickets, in order. */
export function Timeline({ tickets }: { tickets: Ticket[] }) {
  const lines = tickets.flatMap(linesOf).sort((a, b) => a.at - b.at);
  return (
    <ol class="timeline bare">
      {lines.map(({ at, tone, text, quote }, index) => (
        <li key={index} class={tone}>
          <p>{text}</p>
          {quote && <blockquote class="remark literal">{visible(quote)}</blockquote>}
          <p class="fine">
            <Time at={at} exact />
          </p>
        </li>
      ))}
    </ol>
  );
}
