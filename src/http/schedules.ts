import { z } from "zod";
import { LIMITS } from "../limits.js";
import type { Triggers } from "../triggers/index.js";
import { parseJson } from "./input.js";
import { publicRoute, type Route, route } from "./route.js";
import { AnyObject, Empty, Name, RunStatus, snakeKeys } from "./wire.js";

const Missed = z.enum(["latest", "skip"]).describe("After downtime: start one run, or none");

const Change = z.strictObject({
  cron: Name.optional(),
  timezone: Name.optional(),
  missed: Missed.optional(),
  run_as: Name.optional(),
  inputs: AnyObject.optional(),
  paused: z.boolean().optional(),
});

export const WireSchedule = z.object({
  id: z.string(),
  flow: z.string(),
  source: z.enum(["file", "api"]).describe("One from a flow's file can only be paused and resumed"),
  cron: z.string(),
  timezone: z.string(),
  missed: Missed,
  run_as: z.string(),
  inputs: AnyObject,
  paused: z.boolean(),
  next_times: z.array(z.number()).describe("Up to five, in milliseconds since 1970; none while paused"),
  last_at: z.number().nullable(),
  last_run_id: z.string().nullable(),
  last_error: z.string().nullable().describe("Why the last time started no run"),
});
export type WireSchedule = z.infer<typeof WireSchedule>;

function fromWire<Body extends { run_as?: string }>({ run_as, ...rest }: Body) {
  return run_as === undefined ? rest : { ...rest, runAs: run_as };
}

/** The schedules' routes, and the address of flows' incoming webhooks. */
export function scheduleRoutes({ schedules, receive }: Triggers): Route[] {
  return [
    route({
      method: "GET",
      path: "/api/schedules",
      summary: "List the schedules, with their next times.",
      access: "admin",
      query: z.object({ flow: Name.optional() }),
      reply: z.object({ schedules: z.array(WireSchedule) }),
      handle: async ({ actor, query }) => ({
        schedules: (await schedules.list(actor, query.flow)).map(snakeKeys),
      }),
    }),
    route({
      method: "POST",
      path: "/api/schedules",
      summary: "Run a flow on a schedule.",
      access: "admin",
      body: Change.extend({ flow: Name, cron: Name }),
      reply: WireSchedule,
      status: 201,
      handle: async ({ actor, body }) => snakeKeys(await schedules.create(fromWire(body), actor)),
    }),
    route({
      method: "PATCH",
      path: "/api/schedules/:id",
      summary: "Edit, pause or resume a schedule.",
      access: "admin",
      body: Change,
      reply: WireSchedule,
      handle: async ({ actor, params, body }) =>
        snakeKeys(await schedules.update(params.id, fromWire(body), actor)),
    }),
    route({
      method: "DELETE",
      path: "/api/schedules/:id",
      summary: "Delete a schedule.",
      access: "admin",
      reply: Empty,
      async handle({ actor, params }) {
        await schedules.delete(params.id, actor);
        return {};
      },
    }),
    publicRoute({
      method: "POST",
      path: "/hooks/:flow",
      summary: "Start a flow that has a webhook trigger. The body is its inputs.",
      signed: true,
      rawBody: LIMITS.bodyBytes,
      headers: {
        "webhook-id": "Unique to the event; the same id again gives the same run",
        "webhook-timestamp": "Seconds since 1970, within five minutes of now",
        "webhook-signature": "`v1,` and the base64 HMAC-SHA256 of `<id>.<timestamp>.<body>`",
      },
      reply: z.object({ run_id: z.string(), status: RunStatus }),
      status: 202,
      async handle({ params, req }) {
        const run = await receive(params.flow, {
          id: req.get("webhook-id"),
          timestamp: req.get("webhook-timestamp"),
          signature: req.get("webhook-signature"),
          body: req.body,
          inputs: () => parseJson(req.body),
        });
        return { run_id: run.runId, status: run.status };
      },
    }),
  ];
}
