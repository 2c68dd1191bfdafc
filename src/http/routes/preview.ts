import { z } from "zod";
import { ANYONE } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { type DryRun, dryRun } from "../../engine/dry-run.js";
import { nameOf } from "../../people/people.js";
import type { Actor } from "../../people/types.js";
import { type Route, route } from "../route.js";
import { AnyObject, Name, TicketKind } from "../wire.js";
import { definitionFrom } from "./runs.js";

const text = z.string();

export const Preview = z.object({
  tickets: z.array(
    z.object({
      step: text,
      kind: TicketKind,
      title: text,
      people: z.array(z.object({ id: text, name: text })),
      needed: z.number(),
      problem: text.nullable(),
    }),
  ),
  status: text.describe("The ending if everybody says yes, or `unknown` where that takes real results"),
  note: text.nullable(),
  steps: z
    .array(z.looseObject({ step: text, kind: text, would: text }))
    .optional()
    .describe("For admins"),
});
export type WirePreview = z.infer<typeof Preview>;

export function previewToWire({ people }: Core, { steps, status, note }: DryRun, actor: Actor): WirePreview {
  const tickets = steps.flatMap(({ step, ticket }) => {
    if (!ticket) return [];
    const { kind, title, needed, problem = null } = ticket;
    const named = ticket.people.map((one) => ({
      id: one,
      name: one === ANYONE ? "Any member but the requester" : nameOf(people, one),
    }));
    return { step, kind, title, people: named, needed, problem };
  });
  // A dry run walks past the gates, so its steps may show what only an approved request should.
  return {
    tickets,
    status,
    note,
    ...(people.isAdmin(actor) && { steps: steps.map((step) => ({ ...step })) }),
  };
}

export function previewRoutes(core: Core): Route[] {
  const { people } = core;
  return [
    route({
      method: "POST",
      path: "/api/flows/:name/preview",
      summary: "Say who would be asked for these inputs. Nothing is stored or sent.",
      rateLimited: true,
      body: z.strictObject({
        inputs: AnyObject.default({}),
        requester: Name.optional(),
        flow: AnyObject.optional().describe("From an admin: a definition to try in place of the stored one"),
      }),
      reply: Preview,
      async handle({ params, body: { inputs, requester, flow }, actor }): Promise<WirePreview> {
        const id = requester ?? actor.id;
        if (id !== actor.id) people.requireAdmin(actor, "try a flow as somebody else");
        const definition = flow ? definitionFrom(core, flow, actor) : params.name;
        return previewToWire(
          core,
          await dryRun(core, { flow: definition, inputs, actor: { ...actor, id } }),
          actor,
        );
      },
    }),
  ];
}
