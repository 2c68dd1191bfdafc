import { z } from "zod";
import { requesterOf } from "../../approvals/policy.js";
import { inputsLine } from "../../channels/requests.js";
import type { Core } from "../../core.js";
import type { Run, RunView, Signal } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { ProblemsError } from "../../flow/problems.js";
import type { FlowDefinition } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { nameOf } from "../../people/people.js";
import type { Actor } from "../../people/types.js";
import type { RunFilter } from "../../store/types.js";
import { type Route, route } from "../route.js";
import {
  AnyJson,
  AnyObject,
  BriefWait,
  Name,
  NEXT,
  PAGING,
  Reason,
  RunStatus,
  runToWire,
  snakeKeys,
  TimeInput,
  WireFile,
  WireRun,
  WireRunRow,
  WireStep,
  waitFor,
} from "../wire.js";
import { pageFor, visibleRequester } from "./visibility.js";

const FirstPause = waitFor(30);

const StartRun = z.strictObject({
  flow: z
    .union([Name, AnyObject], {
      error: ({ input }) => (input === undefined ? "is required" : "must be a flow's name"),
    })
    .describe("A name; from an admin, also a whole definition, or {source, file} with its text"),
  inputs: AnyObject.default({}),
  attachments: z.array(Name).max(LIMITS.attachmentsPerRequest).optional(),
  breakpoints: z
    .array(z.strictObject({ step: Name, at: z.enum(["before", "after"]).optional(), if: Reason.optional() }))
    .max(100)
    .optional(),
  user_id: Name.nullish(),
});

const SendSignal = z
  .strictObject({ name: Name.optional(), payload: AnyJson.optional(), data: AnyObject.optional() })
  .refine(
    ({ name, payload, data }) => (data ? name === undefined && payload === undefined : name !== undefined),
    "must have either name (with any payload) or data",
  );

type Waiting = { query: { wait: number }; signal: AbortSignal };

/** The run at its next pause, or as it stands when the caller will wait no longer. */
export async function settle(
  { engine }: Core,
  run: RunView | string,
  { query, signal }: Waiting,
): Promise<WireRun> {
  if (query.wait > 0) return runToWire(await engine.settled(run, { timeoutMs: query.wait, signal }));
  return runToWire(typeof run === "string" ? await engine.view(run) : run);
}

/** `given` is a definition, or `{source, file}`, whose problems then have lines. */
export function definitionFrom({ people, flows }: Core, given: JsonObject, actor: Actor): FlowDefinition {
  people.requireAdmin(actor, "run a flow that is not in the catalog");
  const { source, file } = given;
  const { flow, errors } =
    typeof source === "string"
      ? flows.check(source, typeof file === "string" ? file : undefined)
      : flows.check(given);
  if (!flow || errors.length > 0) throw new ProblemsError("invalid_flow", errors);
  return flow;
}

function startRoutes(core: Core): Route[] {
  const { engine, approvals, people } = core;

  return [
    route({
      method: "POST",
      path: "/api/runs",
      summary: "Start a flow, and answer at its first pause or its end.",
      rateLimited: true,
      headers: { "Idempotency-Key": "The same key from the same person gives the same run." },
      query: FirstPause,
      body: StartRun,
      reply: WireRun,
      userId: ({ body }) => body.user_id,
      async handle(call) {
        const { actor, req } = call;
        const { flow: given, inputs, attachments, breakpoints } = call.body;
        const flow = typeof given === "string" ? given : definitionFrom(core, given, actor);
        const idempotencyKey = req.get("idempotency-key") || undefined;
        if (idempotencyKey && idempotencyKey.length > 255) {
          throw new CountersignError(
            "invalid",
            "invalid_request",
            "Idempotency-Key is over the limit of 255 characters.",
          );
        }
        return settle(
          core,
          await engine.start({ flow, inputs, actor, attachments, breakpoints, idempotencyKey }),
          call,
        );
      },
    }),
    route({
      method: "POST",
      path: "/api/runs/:id/rerun",
      summary: "Make the same request again, in the caller's name. Every gate asks again.",
      rateLimited: true,
      query: FirstPause,
      body: z.strictObject({ inputs: AnyObject.optional() }),
      reply: WireRun,
      async handle(call) {
        const { actor, params, body } = call;
        const run = await approvals.visibleRun(params.id, actor);
        const own = requesterOf(run, people.directory()) === actor.id;
        if (!own) people.requireAdmin(actor, "rerun somebody else's request");
        const [first] = await engine.events(run.id);
        const inputs = { ...(first?.type === "run_started" && first.inputs), ...body.inputs };
        // Files belong to the id that uploaded them.
        const attachments = run.requester === actor.id ? run.attachments?.map((file) => file.id) : undefined;
        return settle(core, await engine.start({ flow: run.flow, inputs, actor, attachments }), call);
      },
    }),
    route({
      method: "POST",
      path: "/api/runs/:id/fork",
      summary: "Copy a run's first events into a new run.",
      access: "admin",
      rateLimited: true,
      query: FirstPause,
      body: z.strictObject({ at: z.int().min(0).optional(), inputs: AnyObject.optional() }),
      reply: WireRun,
      handle: async (call) => settle(core, await engine.fork(call.params.id, call.body, call.actor), call),
    }),
  ];
}

function rowOf({ people }: Core, run: Run): WireRunRow {
  const requester = requesterOf(run, people.directory());
  return {
    run_id: run.id,
    flow: run.flow,
    status: run.status,
    requester,
    requester_name: nameOf(people, requester),
    channel: run.origin.channel,
    result: run.result ?? null,
    fork_of: run.forkOf ?? null,
    wake_at: run.wakeAt ?? null,
    created_at: run.createdAt,
    updated_at: run.updatedAt,
  };
}

export async function listRuns(
  core: Core,
  filter: RunFilter,
  actor: Actor,
): Promise<{ runs: WireRunRow[]; next: string | null }> {
  const requester = visibleRequester(core.people, actor, filter.requester);
  const { items, next } = await pageFor(core.people, { ...filter, requester, backwards: true }, (id) =>
    core.store.read.runs.list({ ...filter, requester: id }),
  );
  const rows = items.map(async (run) => ({ ...rowOf(core, run), summary: await inputsLine(core, run) }));
  return { runs: await Promise.all(rows), next };
}

function readRoutes(core: Core): Route[] {
  const { engine, approvals, store } = core;

  return [
    route({
      method: "GET",
      path: "/api/runs",
      summary: "List the caller's runs, or for an admin everyone's, newest first.",
      query: z.object({
        ...PAGING,
        flow: Name.optional(),
        status: RunStatus.optional(),
        requester: Name.optional(),
        since: TimeInput.optional(),
      }),
      reply: z.object({ runs: z.array(WireRunRow), next: NEXT }),
      handle: ({ query, actor }) => listRuns(core, query, actor),
    }),
    route({
      method: "GET",
      path: "/api/runs/:id",
      summary: "Read a run; with `wait`, hold while it is running.",
      holds: true,
      query: waitFor(0),
      reply: WireRun.extend({
        ...WireRunRow.shape,
        parent_run_id: z.string().nullable(),
        attachments: z.array(WireFile),
      }),
      async handle(call) {
        const seen = await approvals.visibleRun(call.params.id, call.actor);
        const view = await settle(core, seen.id, call);
        const run = (seen.status !== view.status && (await store.read.runs.get(seen.id))) || seen;
        return {
          ...rowOf(core, run),
          ...view,
          parent_run_id: run.parent?.runId ?? null,
          attachments: run.attachments ?? [],
        };
      },
    }),
    route({
      method: "GET",
      path: "/api/runs/:id/steps",
      summary: "List every step of a run, with its input, output, attempts and times.",
      reply: z.object({ steps: z.array(WireStep) }),
      async handle({ params, actor }) {
        const run = await approvals.visibleRun(params.id, actor);
        return { steps: (await engine.steps(run.id)).map(snakeKeys) };
      },
    }),
    route({
      method: "GET",
      path: "/api/runs/:id/events",
      summary: "Read a run's history.",
      query: z.object({ from: z.coerce.number().int().min(0).max(2e9).default(0) }),
      reply: z.object({
        events: z.array(z.looseObject({ index: z.int(), type: z.string(), at: z.number() })),
      }),
      async handle({ params, query, actor }) {
        const run = await approvals.visibleRun(params.id, actor);
        const events = await engine.events(run.id, query.from);
        return { events: events.map((event, i) => ({ index: query.from + i, ...snakeKeys(event) })) };
      },
    }),
  ];
}

function controlRoutes(core: Core): Route[] {
  const { engine } = core;
  const control = <Body>(
    verb: "cancel" | "signal" | "retry" | "skip",
    summary: string,
    body: z.ZodType<Body>,
    act: (runId: string, body: Body, actor: Actor) => Promise<RunView>,
  ): Route =>
    route({
      method: "POST",
      path: `/api/runs/:id/${verb}`,
      summary,
      query: BriefWait,
      body,
      reply: WireRun,
      handle: async (call) => settle(core, await act(call.params.id, call.body, call.actor), call),
    });

  return [
    control(
      "cancel",
      "Withdraw a request.",
      z.strictObject({ reason: Reason.nullish() }),
      (id, body, actor) => engine.cancel(id, actor, body.reason ?? undefined),
    ),
    control(
      "signal",
      "Release a wait, or add to `run.data`.",
      SendSignal,
      (id, { name = "", payload, data }, actor) => {
        const signal: Signal = data ? { type: "data", data } : { type: "signal", name, payload };
        return engine.signal(id, signal, actor);
      },
    ),
    control("retry", "Take a failed run up again at its failed steps.", z.strictObject({}), (id, _, actor) =>
      engine.signal(id, { type: "retry" }, actor),
    ),
    control(
      "skip",
      "Take a failed run on past its failed step, never past a gate.",
      z.strictObject({ step: Reason.optional(), output: AnyJson.optional() }),
      (id, body, actor) => engine.signal(id, { type: "skip", ...body }, actor),
    ),
  ];
}

export function runRoutes(core: Core): Route[] {
  return [...startRoutes(core), ...readRoutes(core), ...controlRoutes(core)];
}
