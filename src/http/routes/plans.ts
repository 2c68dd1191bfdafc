import { z } from "zod";
import type { Planner } from "../../agent/planner/index.js";
import type { ChangeResult } from "../../catalog/request.js";
import type { Core } from "../../core.js";
import { LIMITS } from "../../limits.js";
import { type Route, route } from "../route.js";
import { AnyObject, Name, WireRun, waitFor } from "../wire.js";
import { settle } from "./runs.js";

export const StartPlan = z.strictObject({
  goal: z.string().trim().min(1).max(LIMITS.messageChars).describe("What to get done, with every particular"),
  inputs: AnyObject.default({}).describe("Values that the plan takes as its inputs"),
  dry_run: z.boolean().default(false).describe("Only write the plan: nobody is asked and nothing runs"),
});

export const SHOWN_PLAN = {
  plan: z.string().optional().describe("The flow that the model wrote, as YAML"),
  diagram: z.string().optional(),
};

export const WireChange = z.object({
  name: z.string(),
  status: z.enum(["applied", "unchanged", "pending"]).describe("pending: an admin must approve it"),
  version: z.number().optional(),
  warnings: z.array(z.string()),
  run_id: z.string().optional(),
  ticket_id: z.string().nullish(),
});

export function changeToWire({ run, ...change }: ChangeResult): z.infer<typeof WireChange> {
  return { ...change, run_id: run?.runId, ticket_id: run?.ticketId };
}

export function planRoutes(core: Core, planner: Planner): Route[] {
  return [
    route({
      method: "POST",
      path: "/api/plans",
      summary: "Have the model plan a goal, and answer once the plan waits for approval.",
      rateLimited: true,
      query: waitFor(30),
      body: StartPlan,
      reply: WireRun.extend(SHOWN_PLAN),
      async handle(call) {
        const run = await settle(core, await planner.start(call.body, call.actor), call);
        return { ...run, ...(await planner.shown(run.run_id)) };
      },
    }),
    route({
      method: "POST",
      path: "/api/plans/:id/save",
      summary: "Save the plan of a run as a flow. Unless the caller is an admin, an admin must approve that.",
      rateLimited: true,
      body: z.strictObject({ name: Name.optional(), overwrite: z.boolean().optional() }),
      reply: WireChange,
      handle: async ({ params, body, actor }) => changeToWire(await planner.save(params.id, body, actor)),
    }),
  ];
}
