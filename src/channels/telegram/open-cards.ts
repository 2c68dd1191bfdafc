import type { CardCopy, Posted } from "../../approvals/types.js";
import type { Core } from "../../core.js";

/** Every card in Telegram that still waits for its reader, oldest first. */
export async function* openCards({ store, outbox }: Core): AsyncGenerator<CardCopy & { posted: Posted }> {
  let after: string | undefined;
  do {
    const page = await store.read.tickets.list({ status: "open", limit: 200, after });
    for (const ticket of page.items) {
      for (const copy of await outbox.copies(ticket.id)) {
        const { posted, person } = copy;
        const awaited = !person || ticket.waitingOn.includes(person);
        if (posted?.channel === "telegram" && awaited) yield { ...copy, posted };
      }
    }
    after = page.next ?? undefined;
  } while (after);
}
