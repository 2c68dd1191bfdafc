import { useState } from "preact/hooks";
import { counted, humanize } from "../../text/humanize.js";
import { ApiError } from "../lib/api.js";
import { plain } from "../lib/format.js";
import { announce } from "../lib/live.js";
import type { Ticket } from "../lib/wire.js";
import { REASON } from "../tickets/actions.js";
import { fieldsOf } from "../tickets/fields.js";
import { sendDecision } from "../tickets/use-decision.js";
import { Values } from "../tickets/values.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";

type Verdict = "approve" | "reject";

interface Props {
  chosen: Ticket[];
  all: Ticket[];
  onChoose(tickets: Ticket[]): void;
  onDecided(ticket: Ticket): void;
}

/** Several decisions in one go. Each is its own: one that is refused holds up none of the others. */
export function Bulk({ chosen, all, onChoose, onDecided }: Props) {
  const [batch, setBatch] = useState<{ decision: Verdict; tickets: Ticket[] }>();
  const [refusals, setRefusals] = useState<{ ticket: Ticket; why: string }[]>([]);

  const decideAll = async (decision: Verdict, tickets: Ticket[], reason?: string) => {
    const refused = [];
    for (const ticket of tickets) {
      try {
        onDecided(await sendDecision(ticket.ticket_id, { decision, reason, revision: ticket.revision }));
      } catch (error) {
        refused.push({ ticket, why: ApiError.from(error).message });
      }
    }
    announce();
    onChoose([]);
    setBatch(undefined);
    setRefusals(refused);
  };

  return (
    <>
      {chosen.length > 0 && (
        <section class="panel row bulk" aria-label="Selected requests">
          <span class="strong">{chosen.length} selected</span>
          <span class="grow">
            <Button look="quiet" small onClick={() => onChoose(chosen.length < all.length ? all : [])}>
              {chosen.length < all.length ? "Select all" : "Select none"}
            </Button>
          </span>
          <div class="row">
            <Button look="approve" onClick={() => setBatch({ decision: "approve", tickets: chosen })}>
              Approve selected
            </Button>
            <Button look="danger" onClick={() => setBatch({ decision: "reject", tickets: chosen })}>
              Reject selected
            </Button>
          </div>
        </section>
      )}
      {batch && (
        <Dialog
          title={`${humanize(batch.decision)} ${counted(batch.tickets.length, "request")}?`}
          onClose={() => setBatch(undefined)}
        >
          {batch.tickets.map((ticket) => (
            <div key={ticket.ticket_id} class="stack tight">
              <h3>
                {ticket.card.title} from {ticket.card.requester}
              </h3>
              <Values fields={fieldsOf(ticket)} />
            </div>
          ))}
          <Form
            fields={REASON}
            verb={`${humanize(batch.decision)} ${batch.tickets.length}`}
            onSubmit={({ reason }) => decideAll(batch.decision, batch.tickets, plain(reason) || undefined)}
            onCancel={() => setBatch(undefined)}
          />
        </Dialog>
      )}
      {refusals.length > 0 && (
        <Dialog
          title={`${counted(refusals.length, "request")} could not be decided`}
          onClose={() => setRefusals([])}
        >
          {refusals.map(({ ticket: { ticket_id, card }, why }) => (
            <div key={ticket_id}>
              <h3>
                {card.title} from {card.requester}
              </h3>
              <p>{why}</p>
            </div>
          ))}
        </Dialog>
      )}
    </>
  );
}
