import { z } from "zod";
import type { Core } from "../../core.js";
import { describeRoutes } from "../openapi.js";
import { publicRoute, type Route, route } from "../route.js";
import { AnyObject, snakeKeys, undeliveredToWire, WireUndelivered } from "../wire.js";

const [text, count] = [z.string(), z.number()];

const Health = z.object({
  channels: z.array(z.object({ name: text, connected: z.boolean(), detail: text })),
  undelivered: z.array(WireUndelivered),
  jobs: z.array(z.object({ kind: text, due: count, oldest_due_at: count, last_error: text.nullable() })),
  open_tickets: count,
  people_problem: text.nullable(),
  file_problems: z.array(text).describe("What is wrong in the files of flows, agents, tools and MCP servers"),
  store: z.enum(["sqlite", "postgres"]),
});
export type WireHealth = z.infer<typeof Health>;

export function operationRoutes(
  { store, outbox, people, fileProblems }: Core & { fileProblems(): string[] },
  allRoutes: () => Route[],
): Route[] {
  let description: object | undefined;
  return [
    publicRoute({
      method: "GET",
      path: "/healthz",
      summary: "Say that the process is alive.",
      reply: z.object({ status: z.literal("ok") }),
      handle: () => ({ status: "ok" }),
    }),
    publicRoute({
      method: "GET",
      path: "/readyz",
      summary: "Say whether this node can take requests: 503 while it stops, or cannot reach the database.",
      reply: z.object({ status: z.literal("ready") }),
      async handle() {
        await store.read.audit.head();
        return { status: "ready" };
      },
    }),
    publicRoute({
      method: "GET",
      path: "/openapi.json",
      summary: "Describe every route.",
      reply: AnyObject,
      handle: () => (description ??= describeRoutes(allRoutes())),
    }),
    route({
      method: "GET",
      path: "/api/health",
      summary:
        "Show the channels, the cards that have not arrived, work that is overdue, and faults in files.",
      access: "admin",
      reply: Health,
      handle: async (): Promise<WireHealth> => ({
        channels: outbox.channels().map((channel) => ({ name: channel.name, ...channel.health() })),
        undelivered: (await outbox.undelivered()).map(undeliveredToWire),
        jobs: (await store.read.jobs.backlog()).map(snakeKeys),
        open_tickets: await store.read.tickets.countOpen(),
        people_problem: people.problem() ?? null,
        file_problems: fileProblems(),
        store: store.kind,
      }),
    }),
  ];
}
