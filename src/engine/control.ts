import { CountersignError } from "../errors.js";
import { allSteps } from "../flow/steps.js";
import { isObject } from "../json.js";
import type { Actor } from "../people/types.js";
import { leavesGate } from "./gates.js";
import { endRun } from "./reducer.js";
import type { Live, Session } from "./session.js";
import type { RunState } from "./state.js";
import type { Signal } from "./types.js";
import { liveChildren } from "./view.js";

// What people can do to a run besides deciding its tickets. None of it passes a gate.

const conflict = (code: string, message: string) => new CountersignError("conflict", code, message);
const invalid = (code: string, message: string) => new CountersignError("invalid", code, message);

function requireUnfinished({ state }: Live): void {
  if (state.ended)
    throw conflict("already_ended", `This run has already ended: it is ${state.ended.status}.`);
}

export async function cancel(
  session: Session,
  live: Live,
  cause: { by: string; reason?: string },
  admin: boolean,
): Promise<void> {
  requireUnfinished(live);
  if (!live.state.ending) return session.play(live, endRun(live.state, { status: "cancelled" }, cause));
  // Only a pause can last for ever, and a second tap must not cut off a revocation that is under way.
  if (admin && live.run.status === "waiting") return stopHooks(session, live, cause);
  throw conflict("already_ended", "This run is already ending: its last steps are running.");
}

async function stopHooks(
  session: Session,
  live: Live,
  cause: { by: string; reason?: string },
): Promise<void> {
  const children = liveChildren(live.state);
  session.record(live, { type: "hooks_stopped", ...cause });
  for (const id of children) {
    const child = await session.load(id);
    if (!child.state.ending || child.state.ended) continue;
    await stopHooks(session, child, cause);
    await session.advance(child);
  }
}

/** Whether a retry would take up nothing but halted tasks, which is all that a requester may retry. */
export async function isOnlyHalted(session: Session, { state }: Live): Promise<boolean> {
  if (state.ended?.error?.code !== "halted") return false;
  for (const { broken, last, child } of state.nodes.values()) {
    if (!broken || !last?.error) continue;
    if (last.error.code !== "halted") return false;
    if (child?.result && !(await isOnlyHalted(session, await session.load(child.run)))) return false;
  }
  return true;
}

export async function signal(session: Session, live: Live, given: Signal, actor: Actor): Promise<void> {
  if (given.type === "retry" || given.type === "skip") return resume(session, live, given, actor);
  requireUnfinished(live);
  if (given.type === "data")
    return session.record(live, { type: "data_received", data: given.data, by: actor.id });

  const known = new Set<string>();
  for (const queue = [live]; queue.length > 0; ) {
    const next = queue.shift() as Live;
    for (const name of signalNames(next.state)) known.add(name);
    if (known.has(given.name)) {
      session.record(next, {
        type: "signal_received",
        name: given.name,
        payload: given.payload ?? null,
        by: actor.id,
      });
      return session.advance(next);
    }
    for (const child of liveChildren(next.state)) queue.push(await session.load(child));
  }
  const fix = known.size > 0 ? `It takes: ${[...known].join(", ")}.` : "It waits for no signal.";
  throw invalid(
    "unknown_signal",
    `This run has no signal "${given.name}". ${fix} A ticket takes a decision.`,
  );
}

function signalNames({ flow }: RunState): string[] {
  return allSteps(flow).flatMap((step) =>
    "wait" in step && isObject(step.wait) && "signal" in step.wait ? [step.wait.signal, step.id] : [],
  );
}

function resume(
  session: Session,
  live: Live,
  given: Extract<Signal, { type: "retry" | "skip" }>,
  actor: Actor,
): void {
  const { state, run } = live;
  if (state.ended?.status !== "failed") {
    throw conflict("not_failed", `Only a failed run can be taken up again, and this one is ${run.status}.`);
  }
  const event = { type: "run_resumed" as const, by: actor.id, deadline: session.freshDeadline(live) };
  run.result = undefined;
  const skipped = given.type === "skip" && { skip: skippable(state, given.step), output: given.output };
  session.record(live, { ...event, ...skipped });
}

function skippable(state: RunState, step: string | undefined): string {
  const path = step ?? state.ended?.error?.step ?? "";
  const node = state.nodes.get(path);
  if (!node?.broken || node.last?.status !== "failed") {
    throw invalid("not_failed", `Only a failed step can be skipped, and "${path}" is not one.`);
  }
  if (leavesGate(node))
    throw conflict("gate_cannot_be_skipped", `Skipping "${path}" would skip a gate. Retry the run instead.`);
  return path;
}
