import { z } from "zod";
import { hasEnded } from "../../agent/outcome.js";
import type { Ticket } from "../../approvals/types.js";
import type { Run } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { AnyJson, Name, Reason } from "../../http/wire.js";
import { digest } from "../../json.js";
import { Follower, RECENT_EVENTS } from "./follow.js";
import { openTickets, Standing, standingOf, workFor } from "./report.js";
import { runNamed, UNTIL_PAUSE } from "./runs.js";
import { ACTS, type Call, READS, tool, waitSeconds } from "./tool.js";

// The caller does a run's `task` steps, one reply at a time. No reply holds a result that the task does not declare.

const UPCOMING = 3;
const MOST_CHANGES = 10;
const REPLY_KEPT_MS = 7 * 86_400_000;
const text = z.string();

const Turn = Standing.extend({
  changed: z
    .object({ steps: z.array(z.object({ step: text, status: text })), vars: z.array(text) })
    .describe("The steps that have ended and the vars that were saved since the last answer"),
  upcoming: z.array(z.object({ step: text, kind: text })),
});
type Turn = z.infer<typeof Turn>;

async function changesIn({ core }: Call, runId: string): Promise<Turn["changed"]> {
  const from = Math.max(0, (await core.store.read.streams.length(runId)) - RECENT_EVENTS);
  const events = await core.engine.events(runId, from);
  const since = events.slice(events.findLastIndex(({ type }) => type === "ticket_settled") + 1);
  const steps = since.flatMap((event) => {
    if (event.type === "step_skipped") return { step: event.step, status: "skipped" };
    return event.type === "step_ended" ? { step: event.step, status: event.outcome.status } : [];
  });
  const vars = since.flatMap((event) => (event.type === "step_ended" ? Object.keys(event.vars ?? {}) : []));
  return { steps: steps.slice(-MOST_CHANGES), vars: [...new Set(vars)].slice(-MOST_CHANGES) };
}

async function turnOf(call: Call, runId: string, follower: Follower, key?: string): Promise<Turn> {
  const { engine, store } = call.core;
  const standing = await standingOf(call, await engine.view(runId), follower, key);
  // The task may be in a child run, which then has the steps around it.
  const where = (standing.task && (await store.read.tickets.get(standing.task.key))?.runId) ?? runId;
  const steps = await engine.steps(where);
  const after = steps.slice(steps.findIndex(({ path }) => path === standing.task?.step) + 1);
  const upcoming = hasEnded(standing)
    ? []
    : after.filter(({ status }) => status === "pending").slice(0, UPCOMING);
  return {
    ...standing,
    changed: await changesIn(call, where),
    upcoming: upcoming.map(({ path, kind }) => ({ step: path, kind })),
  };
}

/** What waits for the caller in one run, or else anywhere, oldest first. */
async function pendingWork(call: Call, runId: string | undefined): Promise<Ticket[]> {
  const { core, actor } = call;
  if (runId) return workFor(call, await openTickets(call, await core.engine.view(runId)));
  const pages = await Promise.all(
    ["task", "question"].map((kind) => core.approvals.inbox(actor, { kind, limit: MOST_CHANGES })),
  );
  return workFor(
    call,
    pages.flatMap(({ items }) => items),
  ).sort((a, b) => a.createdAt - b.createdAt);
}

async function wrongKey(call: Call, run: Run | undefined, why: string): Promise<never> {
  const work = (await pendingWork(call, run?.id)).slice(0, MOST_CHANGES);
  const keys = work.map(({ id, step, flow }) => `${id} (step "${step}" of ${flow})`).join(", ");
  const fix = keys
    ? `The key that waits for you${work.length > 1 ? " is one of" : " is"}: ${keys}.`
    : "No task waits for you.";
  throw new CountersignError("conflict", "wrong_key", `${why} ${fix}`);
}

/** The key's ticket and the run to follow: the one that was named, which the ticket must belong to. */
async function keyed(
  call: Call,
  key: string,
  runId: string | undefined,
): Promise<{ ticket: Ticket; run: Run }> {
  const named = runId === undefined ? undefined : await runNamed(call, { run_id: runId });
  const ticket = await call.core.store.read.tickets.get(key);
  if (!ticket || (named && named.rootId !== ticket.rootId))
    return wrongKey(call, named, `That is not a key${named ? " of this run" : ""}.`);
  return { ticket, run: named ?? (await runNamed(call, { ticket_id: key })) };
}

export const next = tool({
  name: "next",
  description:
    "Give the task or question that waits for you in a run, with its key. It changes nothing, so call it whenever " +
    "you have lost your place. With no run_id, it gives your oldest task in any run. Parallel tasks are all under " +
    "tickets: give one's id as key to get it, so that each can go to a worker of its own.",
  annotations: { title: "Get the pending task", ...READS },
  input: z.strictObject({
    run_id: Name.optional(),
    key: Name.optional(),
    wait: waitSeconds(0, "for a task in the run, or its end"),
  }),
  output: Turn.partial().required({ summary: true, task: true }),
  async run({ run_id, key: wanted, wait }, call) {
    const key = wanted ?? (run_id ? undefined : (await pendingWork(call, undefined))[0]?.id);
    if (!key && !run_id) return { summary: "No task waits for you.", task: null };
    const run = key ? (await keyed(call, key, run_id)).run : await runNamed(call, { run_id });
    const follower = new Follower(call, run);
    await follower.until(
      run.id,
      wait,
      async (now) => hasEnded(now) || (await pendingWork(call, run.id)).length > 0,
    );
    const turn = await turnOf(call, run.id, follower, key);
    // Another worker's task must not be taken for the one that was asked for.
    return wanted && turn.task?.key !== wanted
      ? wrongKey(call, run, "That task does not wait for you.")
      : turn;
  },
});

/** The first reply to a key stands, also when two calls race. */
function keepFirst({ core, compact }: Call, name: string, turn: Turn): Promise<string> {
  return core.store.transaction(async (tx) => {
    await tx.lock(name);
    const kept = (await tx.expiring.get(name)) ?? JSON.stringify({ turn, links: compact.beside });
    await tx.expiring.set(name, kept, REPLY_KEPT_MS);
    return kept;
  });
}

function replay({ compact }: Call, kept: string): Turn {
  const { turn, links } = JSON.parse(kept);
  compact.beside = links;
  return turn;
}

export const submit = tool({
  name: "submit",
  description:
    "Hand in a task's result, or a question's answer, and get the following task. A result that does not fit " +
    "the task's returns is refused, and the task stays open. The same key again gives the same reply and " +
    "changes nothing. Carry on until the run's status is neither waiting nor running.",
  annotations: { title: "Submit a task's result", ...ACTS, idempotentHint: true },
  input: z.strictObject({
    key: Name,
    run_id: Name.optional(),
    result: AnyJson.optional(),
    stop: z
      .enum(["end", "halt"])
      .optional()
      .describe("end: complete the run here. halt: stop it, so that it can be resumed"),
    reason: Reason.optional().describe("Why it stops"),
    wait: UNTIL_PAUSE,
  }),
  output: Turn,
  async run({ key, run_id, result, stop, reason, wait }, call) {
    const { core, actor } = call;
    const { ticket, run } = await keyed(call, key, run_id);
    const name = `mcp_reply:${digest([actor.id, key])}`;
    const kept = await core.store.read.expiring.get(name);
    if (kept) return replay(call, kept);
    const follower = new Follower(call, run);
    const isOwn = (now: Ticket | undefined): boolean =>
      now?.status === "answered" && now.settlement?.by === actor.id;
    try {
      if (!isOwn(ticket))
        await core.approvals.decide(key, { decision: "answer", answer: result, stop, reason }, actor);
    } catch (error) {
      if (
        !(error instanceof CountersignError) ||
        !["already_settled", "not_eligible", "own_request"].includes(error.code)
      )
        throw error;
      if (!isOwn(await core.store.read.tickets.get(key))) return wrongKey(call, run, error.message);
    }
    await follower.until(run.id, wait);
    const turn = await turnOf(call, run.id, follower);
    // A reply that nobody received, cut short, must not stand in for the one that a second try would get.
    return call.signal.aborted ? turn : replay(call, await keepFirst(call, name, turn));
  },
});
