import { holds, interpolate } from "../flow/expression.js";
import { errorCasesOf, jumpsOf } from "../flow/steps.js";
import type { BreakpointSide, ErrorCase, Scope } from "../flow/types.js";
import { isObject, type Json, nestsDeeperThan } from "../json.js";
import { LIMITS } from "../limits.js";
import { compileRegex } from "../text/regex.js";
import { ActionError } from "./action.js";
import { hasGateAhead } from "./containers.js";
import type { Outcome, StepEvent } from "./events.js";
import { type At, completed, failed, type Move, openTicket } from "./moves.js";
import { breakpointRequest, errorRequest } from "./requests.js";
import { errorCaseFor, retryDelay } from "./rules.js";
import { failureOf, scopeOf } from "./scope.js";
import { isFatal, isStopped } from "./state.js";
import type { StepFailure } from "./types.js";

type StepEnded = Extract<StepEvent, { type: "step_ended" }>;

const DEFAULT_JUMPS = 50;

/** What follows an attempt: another, a person, a fallback, or the step's end. */
export function conclude(at: At, attempt: Outcome): Move {
  const { node, world } = at;
  const outcome = checked(at, attempt);
  if (isStopped(node.block) || isFatal(outcome)) return end(at, outcome);
  const { error } = outcome;
  const keep: Move = { event: { type: "attempt_ended", step: node.path, outcome } };
  if (outcome.status === "completed" || !error) {
    return breaksAt(at, "after", outcome) ? keep : endAndRoute(at, outcome);
  }

  const { retry } = node.step;
  const failures = Math.max(1, node.attempts - node.forgiven);
  if (retry && !error.final && node.attempts > 0 && failures <= retry.max) {
    const wakeAt = world.now + retryDelay(retry, failures, world.random());
    return { event: { type: "step_retrying", step: node.path, wakeAt, error } };
  }
  const handler = handlerFor(at, error);
  if (handler?.do === "ask" || handler?.fallback) return keep;
  if (!handler) return endAndRoute(at, outcome);
  return guarded(at, () => {
    const output = interpolate(handler.output ?? null, ownScope(at, outcome));
    return endAndRoute(at, { status: "completed", output, error });
  });
}

/** Deals with the outcome that `conclude` kept. */
export function followUp(at: At, result: Outcome): Move | undefined {
  const { node } = at;
  if (result.status === "completed" || !result.error) {
    if (node.cleared?.after) return endAndRoute(at, result);
    return openTicket(at, "after", breakpointRequest(at, "after"));
  }
  if (handlerFor(at, result.error)?.do === "ask")
    return openTicket(at, "error", errorRequest(at, result.error));
  if (!node.fallback) return { event: { type: "block_started", step: node.path, key: "fallback" } };
  const { outcome } = node.fallback;
  return outcome && endAndRoute(at, { ...outcome, error: outcome.error ?? result.error });
}

function handlerFor({ node }: At, error: StepFailure): ErrorCase | undefined {
  const handler = errorCaseFor(errorCasesOf(node.step), error);
  const goesOn =
    handler?.do === "continue" || (handler && !handler.do && ("output" in handler || handler.fallback));
  return handler?.do === "ask" || (goesOn && !error.gate) ? handler : undefined;
}

/** Why a value is more than a run can keep. */
function excessOf(value: Json): string | undefined {
  if (typeof value === "number" || typeof value === "boolean" || value === null) return undefined;
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes > LIMITS.stepOutputBytes)
    return `${bytes} bytes, and the limit is 5 MB. Write large results to a file.`;
  return bytes > LIMITS.valueNesting && nestsDeeperThan(value, LIMITS.valueNesting)
    ? `a value that nests deeper than the limit of ${LIMITS.valueNesting}. Flatten it.`
    : undefined;
}

/** Applies the cap on output, and marks a failure that leaves a gate unpassed. */
function checked({ node }: At, outcome: Outcome): Outcome {
  if (outcome.status === "completed") {
    const excess = excessOf(outcome.output ?? null);
    if (!excess) return outcome;
    // Every pass went through, so a loop is not failed for what they add up to.
    if ("each" in node.step || "repeat" in node.step)
      return completed({ iterations: node.blocks.length, results: null });
    const message = `Step "${node.path}" gave ${excess}`;
    return failed({ code: "output_too_large", message, step: node.path, final: true });
  }
  if (!outcome.error) return outcome;
  const gate = outcome.error.gate || hasGateAhead(node) || undefined;
  return { ...outcome, error: { step: node.path, ...outcome.error, gate } };
}

export function end(
  { node }: At,
  outcome: Outcome,
  { vars, jump, endsRun, performed }: Omit<StepEnded, "type" | "step" | "outcome"> = {},
): Move {
  return { event: { type: "step_ended", step: node.path, outcome, vars, jump, endsRun, performed } };
}

export function endAndRoute(at: At, outcome: Outcome): Move {
  const { step } = at.node;
  if (step.save === undefined && step.next === undefined) return end(at, outcome);
  const performed = outcome.status === "completed" && ("action" in step || "agent" in step);
  return guarded(at, () => route(at, outcome), performed ? outcome : undefined);
}

function route(at: At, outcome: Outcome): Move {
  const { save } = at.node.step;
  const scope = ownScope(at, outcome);
  const vars = save !== undefined && outcome.status === "completed" ? interpolate(save, scope) : undefined;
  if (vars !== undefined && !isObject(vars))
    throw new ActionError("expression_failed", "`save` must give an object.");
  const excess = vars && excessOf(vars);
  if (excess) throw new ActionError("output_too_large", `\`save\` gave ${excess}`);
  scope.vars = { ...scope.vars, ...vars };
  return end(at, outcome, { vars, jump: jumpAfter(at, outcome, scope) });
}

function jumpAfter({ node }: At, { status, output, error }: Outcome, scope: Scope): string | undefined {
  if (status !== "completed" && (status !== "failed" || error?.gate)) return undefined;
  const events = status === "completed" ? ["success"] : ["failure", error?.code];
  const jump = jumpsOf(node.step).find(
    (rule) =>
      events.includes(rule.on ?? "success") &&
      (rule.matches === undefined ||
        compileRegex(rule.matches).test(linesOf(output ?? error?.message ?? ""))) &&
      (rule.if === undefined || holds(rule.if, scope)),
  );
  const max = jump?.max ?? DEFAULT_JUMPS;
  if (jump && jump.to !== "end" && node.block.jumps >= max) {
    throw new ActionError(
      "too_many_jumps",
      `"${node.path}" would be jump ${max + 1}, past its \`max\` of ${max}.`,
    );
  }
  return jump?.to;
}

/** A line for each value, so that a pattern meets the text itself and not its JSON escapes. */
function linesOf(value: Json): string {
  return typeof value === "object" && value !== null
    ? Object.values(value).map(linesOf).join("\n")
    : String(value);
}

function ownScope({ state, node, world }: At, outcome: Outcome): Scope {
  return scopeOf(state, node.block, world.now, [node, outcome]);
}

/** A fault in the handling itself ends the step: it is never handled in its turn. */
function guarded(at: At, move: () => Move, performed?: Outcome): Move {
  try {
    return move();
  } catch (error) {
    const { code, message } = failureOf(error);
    const told = performed ? `${message} The step's action has already run.` : message;
    return end(at, failed({ code, message: told, step: at.node.path, final: true }), { performed });
  }
}

export function breaksAt(at: At, side: BreakpointSide, outcome?: Outcome): boolean {
  const { state, node, world } = at;
  const own = node.step.breakpoint;
  if (node.cleared?.[side] || !(own || state.start.breakpoints)) return false;
  const given = (state.start.breakpoints ?? []).filter(
    ({ step }) => step === node.step.id || step === node.path,
  );
  const points = own ? [typeof own === "string" ? { at: own } : own, ...given] : given;
  return points.some((point) => {
    if ((point.at ?? "before") !== side) return false;
    try {
      return !point.if || holds(point.if, scopeOf(state, node.block, world.now, outcome && [node, outcome]));
    } catch {
      // Whoever set it would rather look than have the run go past.
      return true;
    }
  });
}
