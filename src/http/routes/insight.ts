import { z } from "zod";
import type { Core } from "../../core.js";
import { nameOf } from "../../people/people.js";
import { insightSince } from "../insight.js";
import { type Route, route } from "../route.js";
import { Name, snakeKeys, TimeInput } from "../wire.js";

const YEAR_MS = 365 * 24 * 60 * 60 * 1000;
const [text, count] = [z.string(), z.number()];

const Figures = z.object({
  decided: count,
  approved: count,
  rejected: count,
  expired: count,
  approval_rate: count.nullable(),
  median_ms: count.nullable(),
  p90_ms: count.nullable(),
});

const Insight = z.object({
  since: count,
  as_of: count.describe("When the figures and the spend were worked out"),
  open_tickets: count,
  total: Figures,
  by_flow: z.array(Figures.extend({ flow: text })),
  by_approver: z.array(Figures.extend({ person: text, name: text })),
  oldest_waiting: z.array(
    z.object({
      ticket_id: text,
      run_id: text,
      flow: text,
      title: text,
      requester: text,
      waiting_on: z.array(text),
      created_at: count,
    }),
  ),
  spend: z.array(z.object({ month: text, ledger: text, currency: text.nullable(), total: count, count })),
});
export type WireInsight = z.infer<typeof Insight>;

export function insightRoutes(core: Core): Route[] {
  const { store, people, clock } = core;
  return [
    route({
      method: "GET",
      path: "/api/insight",
      summary: "Time to decision, approval rate, the oldest waiting, and spend by month.",
      access: "admin",
      query: z.object({ since: TimeInput.optional(), flow: Name.optional() }),
      reply: Insight,
      async handle({ query: { since: wanted = clock.now() - YEAR_MS, flow } }): Promise<WireInsight> {
        const { since, asOf, total, byFlow, byApprover, spend } = await insightSince(core, wanted, flow);
        const oldest = await store.read.tickets.list({ status: "open", flow, limit: 10 });
        return {
          since,
          as_of: asOf,
          open_tickets: await store.read.tickets.countOpen(),
          total: snakeKeys(total),
          by_flow: byFlow.map(([flow, figures]) => ({ flow, ...snakeKeys(figures) })),
          by_approver: byApprover.map(([person, figures]) => {
            return { person, name: nameOf(people, person), ...snakeKeys(figures) };
          }),
          oldest_waiting: oldest.items.map(({ id, runId, flow, title, requester, waitingOn, createdAt }) =>
            snakeKeys({ ticketId: id, runId, flow, title, requester, waitingOn, createdAt }),
          ),
          spend,
        };
      },
    }),
  ];
}
