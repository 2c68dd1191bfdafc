import { useState } from "preact/hooks";
import { nameOn } from "../../approvals/format.js";
import type { JsonObject } from "../../json.js";
import { humanize } from "../../text/humanize.js";
import { post } from "../lib/api.js";
import { announce } from "../lib/live.js";
import { usePeople } from "../lib/people.js";
import { useGet } from "../lib/resource.js";
import { useSession } from "../lib/session.js";
import type { Ticket, Undelivered } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";
import { Page, Panel } from "../ui/page.js";
import { Loaded, Notice } from "../ui/states.js";
import { REASON } from "./actions.js";
import { TicketCard } from "./card.js";
import { describe, type Progress, ReviewAs, useProgress } from "./progress.js";
import { Timeline } from "./timeline.js";

export function RequestPage({ id }: { id: string }) {
  return <Loaded from={useProgress(id)}>{(progress) => <Request id={id} progress={progress} />}</Loaded>;
}

function Request({ id, progress }: { id: string; progress: Progress }) {
  const me = useSession();
  const { tickets, run_id } = progress;
  const [dialog, setDialog] = useState<"withdraw" | "reassign">();
  const close = () => setDialog(undefined);
  const open = tickets.filter((ticket) => ticket.status === "open");
  // The ticket that was linked to stays, and beside it whatever the request now waits on.
  const cards = tickets.filter((ticket) => ticket.ticket_id === id || ticket.status === "open");
  // Only a link that came late puts the live card first: otherwise it would appear under the pointer.
  const [late] = useState(!open.some((ticket) => ticket.ticket_id === id));
  if (late) cards.sort((a, b) => Number(b.status === "open") - Number(a.status === "open"));
  const [first] = tickets;
  const mine = first?.requester === me.id;
  const { tone, text } = describe(progress);

  const change = async (path: string, body: JsonObject) => {
    await post(path, body);
    announce(run_id);
    close();
  };

  return (
    <Page
      narrow
      title={`${humanize(first?.flow ?? "")} request`}
      actions={
        <>
          <a class="button small" href={`/runs/${run_id}`}>
            See the run
          </a>
          {me.admin && me.directory && open.length > 0 && (
            <Button small onClick={() => setDialog("reassign")}>
              Reassign
            </Button>
          )}
          {(mine || me.admin) && !progress.outcome && (
            <Button small look="danger" onClick={() => setDialog("withdraw")}>
              Withdraw
            </Button>
          )}
        </>
      }
    >
      <Notice tone={tone}>
        <div>
          <p class="strong">{text}</p>
          <p class="literal">{progress.result ?? progress.news}</p>
        </div>
        <ReviewAs tickets={tickets} />
      </Notice>
      {open.map((ticket) => (
        <NotDelivered key={ticket.ticket_id} ticket={ticket} />
      ))}
      {cards.map((ticket) => (
        <TicketCard key={ticket.ticket_id} ticket={ticket} whole />
      ))}
      <Panel title="Timeline">
        <Timeline tickets={tickets} />
      </Panel>

      {dialog === "withdraw" && (
        <Dialog title="Withdraw this request?" onClose={close}>
          <p class="muted">Its cards close everywhere, and nobody can approve it any more.</p>
          <Form
            fields={REASON}
            verb="Withdraw request"
            onSubmit={({ reason }) => change(`/api/runs/${run_id}/cancel`, reason ? { reason } : {})}
            onCancel={close}
          />
        </Dialog>
      )}
      {dialog === "reassign" && open[0] && (
        <Reassign
          ticket={open.find((ticket) => ticket.ticket_id === id) ?? open[0]}
          change={change}
          onClose={close}
        />
      )}
    </Page>
  );
}

function Reassign(props: {
  ticket: Ticket;
  change(path: string, body: JsonObject): Promise<void>;
  onClose(): void;
}) {
  const { ticket, change, onClose } = props;
  const people = usePeople();
  const from = {
    title: "In place of",
    enum: ticket.waiting_on,
    enumNames: ticket.waiting_on.map(people.nameOf),
  };
  const reassign = ({ to = null, ...rest }: JsonObject) =>
    change(`/api/tickets/${ticket.ticket_id}/reassign`, { ...rest, to: [to] });
  return (
    <Dialog title={`Reassign ${ticket.card.title}`} onClose={onClose}>
      <Form
        fields={{
          to: people.field("Give it to", ticket.requester),
          ...(ticket.waiting_on.length > 1 && { from }),
        }}
        verb="Reassign"
        onSubmit={reassign}
        onCancel={onClose}
      />
    </Dialog>
  );
}

function NotDelivered({ ticket }: { ticket: Ticket }) {
  const { data } = useGet<{ undelivered: Undelivered[] }>(`/api/tickets/${ticket.ticket_id}`, {
    live: ticket.root_run_id,
  });
  return (
    <>
      {data?.undelivered.map(({ channel, person, error, gave_up }) => (
        <Notice key={`${channel}:${person}`} tone="waiting" icon="alert">
          The card has {gave_up ? "not" : "not yet"} reached{" "}
          {person ? nameOn(ticket, person) : "the approvals chat"} in {humanize(channel)}
          {error ? `: ${error}` : "."}
        </Notice>
      ))}
    </>
  );
}
