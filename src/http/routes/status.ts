import { z } from "zod";
import type { Core } from "../../core.js";
import { canonical } from "../../json.js";
import type { Changes } from "../changes.js";
import { type Route, route } from "../route.js";
import { snakeKeys, waitFor } from "../wire.js";

const Status = z.object({
  ticket_id: z.string(),
  run_id: z.string(),
  status: z.enum(["pending", "processing", "approved", "rejected"]),
  outcome: z.enum(["approved", "rejected", "expired", "cancelled", "failed"]).nullable(),
  result: z.string().nullable(),
  done: z.boolean(),
  waiting_on: z.array(z.string()),
});

export function statusRoutes({ config, approvals, store }: Core, changes: Changes): Route[] {
  return [
    route({
      method: "GET",
      path: "/status/:ticket",
      summary: "Follow the whole request behind a ticket; with `wait`, hold until it changes.",
      access: "caller",
      holds: true,
      query: waitFor(0),
      reply: Status,
      async handle({ params, query, actor, signal }) {
        // Pollers in local mode name no user. There the unguessable id is enough.
        const read = () => approvals.status(params.ticket, config.mode === "secure" ? actor : undefined);
        let seen = changes.position;
        const first = await read();
        if (first.done || query.wait === 0) return snakeKeys(first);

        const rootId = (await store.read.tickets.get(params.ticket))?.rootId;
        const enough = new AbortController();
        const timer = setTimeout(() => enough.abort(), signal.aborted ? 0 : query.wait);
        signal.addEventListener("abort", () => enough.abort());
        try {
          for (;;) {
            await changes.wait(seen, enough.signal, rootId);
            seen = changes.position;
            const now = await read();
            if (enough.signal.aborted || canonical(now) !== canonical(first)) return snakeKeys(now);
          }
        } finally {
          clearTimeout(timer);
        }
      },
    }),
  ];
}
