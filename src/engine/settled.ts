import { interpolate } from "../flow/expression.js";
import { questionOf } from "../flow/steps.js";
import type { ApprovalStep, AskStep } from "../flow/types.js";
import { conclude, end, endAndRoute } from "./conclude.js";
import type { Outcome, TicketPurpose } from "./events.js";
import { type At, completed, failed, type Move } from "./moves.js";
import { scopeOf } from "./scope.js";
import { startAttempt } from "./start.js";
import type { Settlement } from "./types.js";

/** What a ticket's ending means for the step that holds it. */
export function afterTicket(at: At, purpose: TicketPurpose, settlement: Settlement): Move {
  const { node } = at;
  const { step } = node;
  if (purpose === "crash") return afterDoubt(at, settlement);
  if (purpose === "error") return afterError(at, settlement);
  if (settlement.outcome === "failed") {
    return end(
      at,
      failed({
        code: "nobody_eligible",
        message: settlement.reason ?? "",
        step: node.path,
        gate: true,
        final: true,
      }),
    );
  }
  // A granted breakpoint or `ask` needs no move of its own, so what comes here was not granted.
  if (purpose !== "step") return end(at, refusal(at, settlement));
  if ("approval" in step) return conclude(at, approvalOutcome(at, step, settlement));
  if (settlement.stop === "halt") {
    return end(at, failed({ code: "halted", message: settlement.reason ?? "Halted.", step: node.path }));
  }
  if (settlement.stop === "end") {
    return end(at, completed(settlement.answer ?? null), { endsRun: { reason: settlement.reason } });
  }
  if ("ask" in step) return conclude(at, answerOutcome(at, step, settlement));
  return conclude(
    at,
    settlement.outcome === "expired" ? unanswered(at) : completed(settlement.answer ?? null),
  );
}

function refusal({ node }: At, { outcome, reason }: Settlement): Outcome {
  const status = outcome === "expired" ? "expired" : "rejected";
  return {
    status,
    error: { code: status, message: reason ?? `The request was ${status}.`, step: node.path },
  };
}

function unanswered({ node }: At): Outcome {
  return failed({ code: "timeout", message: `Nobody answered "${node.path}" in time.` });
}

function approvalOutcome(at: At, { approval }: ApprovalStep, settlement: Settlement): Outcome {
  const { outcome, by = null, reason = null, edits = {} } = settlement;
  const decision = outcome === "approved" ? "approve" : outcome === "expired" ? "expire" : "reject";
  const output = { decision, by, reason, edits };
  const goesOn = decision === "approve" || approval?.on_reject === "continue";
  return goesOn ? completed(output) : { ...refusal(at, settlement), output };
}

function answerOutcome(at: At, step: AskStep, settlement: Settlement): Outcome {
  const question = questionOf(step.ask);
  const expired = settlement.outcome === "expired";
  if (expired && question.default === undefined) return unanswered(at);
  const scope = scopeOf(at.state, at.node.block, at.world.now);
  const answer = expired ? interpolate(question.default ?? null, scope) : (settlement.answer ?? null);
  const output = { answer, by: settlement.by ?? null };
  return question.reject?.includes(answer as string)
    ? { ...refusal(at, settlement), output }
    : completed(output);
}

function afterDoubt(at: At, { answer, by, reason }: Settlement): Move {
  const { node } = at;
  if (answer === "retry") return startAttempt(at);
  if (answer === "done") return conclude(at, completed({ marked_done_by: by ?? null }));
  const why = by ? `${by} chose to abort.` : (reason ?? "");
  const message = `Step "${node.path}" may or may not have happened. ${why}`;
  return end(at, failed({ code: "in_doubt", message, step: node.path, final: true }));
}

function afterError(at: At, { answer }: Settlement): Move {
  const result = at.node.result as Outcome;
  if (answer === "retry") return startAttempt(at);
  return answer === "skip" ? endAndRoute(at, { ...completed(null), error: result.error }) : end(at, result);
}
