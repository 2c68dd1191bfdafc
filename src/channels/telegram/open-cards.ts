import type { CardCopy, Posted } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { eachItem } from "../../store/paging.js";

/** Every card in Telegram that still waits for its reader, oldest first. */
export async function* openCards({ store, outbox }: Core): AsyncGenerator<CardCopy & { posted: Posted }> {
  for await (const ticket of eachItem((paging) => store.read.tickets.list({ ...paging, status: "open" }))) {
    for (const copy of await outbox.copies(ticket.id)) {
      const { posted, person } = copy;
      const awaited = !person || ticket.waitingOn.includes(person);
      if (posted?.channel === "telegram" && awaited) yield { ...copy, posted };
    }
  }
}
